from .geometry.image import Image as Image
from .geometry.transform import Transform as Transform
from .geometry.transform import load_transform as load_transform
from .io.images import read_image as read_image
from .io.images import write_image as write_image
from .io.points import read_landmarks as read_landmarks
from .io.points import read_points as read_points
from .runtime.errors import InputError as InputError

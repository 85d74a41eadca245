from .geometry.image import Image as Image
from .geometry.transform import Transform as Transform
from .geometry.transform import load_transform as load_transform
from .runtime.errors import InputError as InputError

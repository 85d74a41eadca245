from .atlas import brain_section as brain_section
from .atlas import toy_atlas as toy_atlas
from .pairs import ellipses as ellipses
from .pairs import stained_section as stained_section
from .tissues import tissue_scan as tissue_scan

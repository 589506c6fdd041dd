"""How this system names libiio."""

import sys

# What its Python bindings ask `ctypes.util.find_library` for.
LIBRARY_NAME = "libiio.dll" if sys.platform == "win32" else "iio"

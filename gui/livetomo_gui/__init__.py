"""The operator's window. It only views a run; `livetomo gui` starts it. Nothing here is public."""

import os

# A lab may have named another binding for its own programs, and pyqtgraph would follow that.
os.environ["PYQTGRAPH_QT_LIB"] = "PyQt6"

"""What `ryu-manager controller/app.py` loads. The application itself is `edgebasin.app`."""

import edgebasin.app


class Edgebasin(edgebasin.app.Edgebasin):
    """Ryu starts only a class that the named file defines."""

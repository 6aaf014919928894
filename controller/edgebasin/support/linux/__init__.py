"""System calls, namespaces, interfaces and forked processes. Only Linux has these."""

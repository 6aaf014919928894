"""What runs on hosts. It needs only the standard library.

A cloudlet is a host that runs VNFs. Its `agent` reports to the controller by the `protocol`, and
gets back all the `stages` that it should run. A stage is one function or aggregator of one slice,
and its instances run one of the `programs`. `vnf` is the helper for users' own programs.
"""

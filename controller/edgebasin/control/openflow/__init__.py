"""Making switches hold a set of OpenFlow 1.3 rules, whatever the rules are for.

Rules are plain values (`rules`). Owners tell the `reconciler` which they want, and it sends each
switch the difference over its `connection`. Only `framework` imports Ryu or OS-Ken, and only
`encoding`, `decoding` and `connection` see their messages.
"""

"""The running controller.

    switches ─▶ discovery ─▶ view ─┐                     ┌─▶ rules ──▶ reconciler ─▶ switches
                                   ├─▶ slices ─▶ steering┤
    API, scenario ─▶ registry ─────┘                     └─▶ orders ─▶ agents ─▶ VNF processes

Data flows one way. The controller works out what every switch and cloudlet should hold, and sends
the difference, so first installation, repair, reconnection and restart are one code path. `core`
puts the parts together, and all their state belongs to one thread.
"""

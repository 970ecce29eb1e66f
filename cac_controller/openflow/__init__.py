"""An os-ken application that enforces reservations on OpenFlow 1.3 switches."""

"""The parts of the dock. Each shows a Session, and passes the user's actions on to it."""

"""Format 3: each leg has its own rate, and freed room names typed elements.

Values of format 2 need no rewriting. A leg that states no rate has its reservation's, and freed
room that names no elements is offered to every waiting call.
"""

revision = "3"
down_revision = "2"


def upgrade() -> None:
    """The tables stay as they are."""

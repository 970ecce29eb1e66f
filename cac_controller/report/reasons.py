"""Each reason for a rejection, in a sentence for a page."""

from cac_controller.model.outcomes import Reason

_MEANINGS = {
    Reason.NO_PATH: "No path joins its ends within its constraints.",
    Reason.TOO_LARGE: "It would not fit even with nothing booked, on the links that are up.",
    Reason.ALREADY_STARTED: "Its start had passed when it was decided.",
    Reason.BOOKED_OUT: "Other reservations, a failure or maintenance leave too little, or no tag.",
    Reason.OUTBID: "It fitted before its batch, whose other calls took the room or the tag.",
    Reason.PRICED_OUT: "It fits, but is worth less than the congestion price.",
}


def meaning_of(reason: Reason) -> str:
    return _MEANINGS.get(reason, "The controller gives a reason that is newer than this program.")

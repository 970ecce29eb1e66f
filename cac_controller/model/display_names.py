"""Names resources for people: "link zrh → gva" in place of "link gva-zrh from zrh"."""

from collections import Counter

from msgspec.structs import replace

from cac_controller.model.checks import ARROW, did_you_mean, did_you_mean_link
from cac_controller.model.errors import NotFound, shown
from cac_controller.model.network import Network, stem_of
from cac_controller.model.outcomes import Rejection, Summary


class DisplayNames:
    """Translates between the names of a network's resources and their *labels* for display.

    A label also gives the link's id, unless that follows from its ends.
    """

    def __init__(self, network: Network) -> None:
        between = Counter(map(stem_of, network.links))
        self._pools = [f"class {each.name} on " for each in network.classes]
        self._labels: dict[str, str] = {}
        for link in (link for link in network.links if not link.shared):
            is_plain = link.id == stem_of(link) and between[link.id] == 1
            for tail, head in ((link.a, link.b), (link.b, link.a)):
                label = f"link {tail} → {head}" + ("" if is_plain else f" ({link.id})")
                self._labels[f"link {link.id} from {tail}"] = label

    def of(self, name: str) -> str:
        """Return the label for a resource's name, or the name itself if it needs none."""
        for pool in self._pools:
            if name.startswith(pool) and name[len(pool) :] in self._labels:
                return pool + self._labels[name[len(pool) :]]
        return self._labels.get(name, name)

    def of_rejection(self, rejection: Rejection) -> Rejection:
        """Return a rejection with labels in place of its resources' names."""
        obstacles = (replace(one, resource=self.of(one.resource)) for one in rejection.obstacles)
        return replace(rejection, obstacles=tuple(obstacles))

    def of_summary(self, summary: Summary) -> Summary:
        """Return a summary with labels in place of its bottlenecks' names."""
        labelled = (replace(one, resource=self.of(one.resource)) for one in summary.bottlenecks)
        return replace(summary, bottlenecks=tuple(labelled))

    def in_sentence(self, sentence: str) -> str:
        """Replace each name of a link direction in a text with its label."""
        for name in sorted((name for name in self._labels if name in sentence), key=len)[::-1]:
            sentence = sentence.replace(name, self._labels[name])
        return sentence

    def find(self, wanted: str, names: list[str]) -> str:
        """Return the one of `names` that a user means by a name or a label, such as "zrh->gva".

        If there is none, raise NotFound with a suggestion.
        """
        if wanted in names:
            return wanted
        labelled = {self.of(name): name for name in names}
        spelled = ARROW.sub(" → ", " ".join(wanted.split()))
        forms = spelled, f"link {spelled}"
        if exact := [labelled[form] for form in forms if form in labelled]:
            return exact[0]
        openings = tuple(f"{form} (" for form in forms)
        parallel = [label for label in labelled if label.startswith(openings)]
        if len(parallel) == 1:
            return labelled[parallel[0]]
        parallel = parallel or [self.of(n) for n in names if n.startswith(f"{forms[1]} from ")]
        if parallel:
            hint = f"; did you mean {' or '.join(map(shown, parallel[:4]))}?"
        elif "→" in spelled:
            hint = did_you_mean_link(
                spelled if spelled.startswith(("link", "class")) else forms[1], labelled
            )
        else:
            hint = did_you_mean(wanted, names) or did_you_mean(f"ingress {wanted}", names)
        raise NotFound(f"there is no resource {shown(wanted)}{hint}", "resource")

"""What a table of effects needs of the clusters, a block of effects at a time."""

from dataclasses import dataclass, replace

import numpy as np

from plsim._analysis.estimates import Estimates, NoTest
from plsim._checks.few_clusters import unit_of
from plsim._inference.covariance import Covariance
from plsim._inference.margins import AverageErrors
from plsim._inference.small_sample import Clusters, Corrected, RowReference
from plsim._inputs import listing
from plsim._summaries.tables import reference_notes
from plsim._typing import Array, IntArray


@dataclass(frozen=True)
class ManyCorrected:
    """The `Corrected` covariance of many effects, worked out as tests ask for it."""

    joint: AverageErrors
    clusters: Clusters
    blocks: list[Corrected]

    def take(self, chosen: IntArray) -> Corrected:
        """Return that of some of the effects."""
        joint, clusters = self.joint, self.clusters
        if len(joint.blocks(len(chosen))) == 1:
            return clusters.corrected(*joint.scores(chosen))
        matrices = joint.by_pairs(lambda x: clusters.matrices(*joint.scores(x)), chosen)
        counts = np.hstack([block.counts for block in self.blocks])[:, chosen]
        return replace(self.blocks[0], matrices=matrices, counts=counts)


def with_clusters(
    estimates: Estimates, joint: AverageErrors, clusters: Clusters
) -> tuple[Estimates, Array | AverageErrors, Corrected | ManyCorrected | None]:
    """Give each effect its own reference, and no test if it rests on one cluster.

    The plain covariance and the corrected one follow. Few effects have them at once.
    """
    blocks, found, lone = joint.blocks(len(joint.averages)), [], []
    for block in blocks:
        scores, bias = joint.scores(block)
        lone += block[clusters.lone(scores.influence)].tolist()
        if clusters.covariance.is_corrected:
            found.append(clusters.corrected(scores, bias, len(blocks) == 1))
    cov = joint if blocks[1:] else clusters.covariance.middle(scores) + bias.T @ bias
    own = dict(estimates.own or {}) | dict.fromkeys(lone, NoTest())
    if not found:
        return replace(estimates, own=own), cov, None
    reference = RowReference.joined([block.rows() for block in found])
    corrected = ManyCorrected(joint, clusters, found) if found[1:] else found[0]
    return replace(estimates, own=own, reference=reference), cov, corrected


def cluster_notes(
    notes: list[str], estimates: Estimates, covariance: Covariance
) -> list[str]:
    """Add what `with_clusters` did to a table's notes, ahead of its warnings."""
    own = reference_notes(estimates, covariance)
    if lone := [estimates.names[j] for j in estimates.untested]:
        own.append(
            "Clustering cannot estimate the error of an effect that rests on one "
            f"{unit_of(covariance)}, so there are no tests or intervals for "
            f"{listing(lone, 3)}."
        )
    return sorted(notes + own, key=lambda note: note.startswith("Warning:"))

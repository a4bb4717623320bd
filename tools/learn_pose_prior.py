"""Learns core/terms/pose_mixture.npz from recorded motion, by expectation maximisation.

    python tools/learn_pose_prior.py ../shared/samples/cmu_motion.npz

The data is from the CMU Graphics Lab Motion Capture Database, mocap.cs.cmu.edu.
"""

import argparse
from pathlib import Path

import numpy as np
from scipy.cluster.vq import kmeans2

from rigtrace.core.arrays import Floats
from rigtrace.core.body.humanoid import recognise
from rigtrace.core.body.joint_angles import JointAngles
from rigtrace.core.body.skeleton import Skeleton
from rigtrace.core.geometry import rotations
from rigtrace.core.terms.learned_prior import PATH, PoseMixture

COMPONENTS = 24
DEGREES = 8.0  # of freedom of each Student's t
RIG_SIGMA = np.radians(4)  # by which the same pose differs between rigs; added to each covariance
STRIDE = 5  # frames between examples
ITERATIONS = 25
HELD_OUT = 7  # every so many clips are left out of a first fit, to measure it
Z_UP = np.array([[1.0, 0, 0], [0, 0, -1], [0, 1, 0]])  # from Y up


def read_examples(path: Path) -> tuple[Floats, Floats, Floats, Floats]:
    """Joint angles (N, n) with their mirror images, weights (N,), clips (N,), and the reference."""
    data = np.load(path)
    names, parents = data["joints"].tolist(), data["parents"]
    heads = np.median(data["offsets"][data["own_lengths"]], axis=0) @ Z_UP.T
    local = data["rotations"][::STRIDE].astype(float) @ Z_UP.T
    posed = rotations.from_vector(local)
    for bone, parent in list(enumerate(parents))[1:]:
        heads[bone] += heads[parent]
        posed[:, bone] = rotations.multiply(posed[:, parent], posed[:, bone])
    rest = np.tile(np.eye(4), (len(names), 1, 1))
    rest[:, :3, 3] = heads
    skeleton = Skeleton.unconstrained(tuple(names), parents, rest)
    roles = recognise(skeleton)
    assert roles
    for foot in (roles["left_foot"], roles["right_foot"]):
        posed[:, foot] = _flat_at_rest(posed[:, foot])
    angles = JointAngles(skeleton, roles)
    twins = [names.index(_twin(name)) for name in names]
    mirrored = posed[:, twins] * [1, 1, -1, -1]
    clips = np.tile(data["clip"][::STRIDE], 2)
    # Two subjects make up half of the frames, so a subject counts by the root of its share.
    subjects = np.unique([name.split("_")[0] for name in data["clips"]], return_inverse=True)[1]
    weights = np.bincount(subjects[clips])[subjects[clips]] ** -0.5
    return angles.values(np.vstack([posed, mirrored])), weights, clips, angles.reference


def _flat_at_rest(foot: Floats) -> Floats:
    """A foot's rotations (N, 4) from a rest pose in which it is flat, which CMU's is not."""
    up = np.median(rotations.to_matrix(foot)[:, 2], axis=0)  # a foot is flat most of the time
    return rotations.multiply(foot, rotations.shortest_arc(np.eye(3)[2], up / np.linalg.norm(up)))


def _twin(name: str) -> str:
    for left, right in (("Left", "Right"), ("LHip", "RHip"), ("LThumb", "RThumb")):
        if name.startswith((left, right)):
            return name.replace(left, right) if name.startswith(left) else name.replace(right, left)
    return name


def fit(values: Floats, weights: Floats, reference: Floats) -> PoseMixture:
    labels = kmeans2(values, COMPONENTS, minit="++", seed=0)[1]
    shares, irls = np.eye(COMPONENTS)[labels], np.ones((len(values), COMPONENTS))
    for _ in range(ITERATIONS):
        shares *= weights[:, None]
        means = (shares * irls).T @ values / (shares * irls).sum(0)[:, None]
        whitening = []
        for mean, share, weight in zip(means, shares.T, irls.T):
            scatter = ((values - mean).T * share * weight) @ (values - mean) / share.sum()
            scatter += RIG_SIGMA**2 * np.eye(len(mean))
            whitening.append(np.linalg.inv(np.linalg.cholesky(scatter)))
        totals = shares.sum(0) / shares.sum()
        mixture = PoseMixture(totals, means, np.array(whitening), np.array(DEGREES), reference)
        logs, irls = mixture.log_densities(values)
        shares = np.exp(logs - np.logaddexp.reduce(logs, axis=1, keepdims=True))
    return mixture


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("motion", type=Path)
    values, weights, clips, reference = read_examples(parser.parse_args().motion)
    held = clips % HELD_OUT == 0
    trial = fit(values[~held], weights[~held], reference)
    for name, rows in (("learned from", ~held), ("held out", held)):
        print(f"Mean energy of the clips {name}: {trial.energies(values[rows]).mean():.1f}")
    arrays = vars(fit(values, weights, reference))
    np.savez_compressed(PATH, **{name: each.astype(np.float32) for name, each in arrays.items()})


if __name__ == "__main__":
    main()

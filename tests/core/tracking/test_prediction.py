import numpy as np

from rigtrace.core.tracking.prediction import predict


def test_autoregression_learns_a_swing(body_model, pose, random):
    articulation = body_model.articulation
    reach, phases = random.normal(0, 0.2, (2, len(articulation)))
    poses = [articulation.advance(pose, reach * np.sin(0.3 * t + 20 * phases)) for t in range(9)]
    miss = np.linalg.norm(articulation.difference(predict(articulation, poses[:-1]), poses[-1]))
    assert miss < 0.4 * np.linalg.norm(articulation.difference(poses[-2], poses[-1]))

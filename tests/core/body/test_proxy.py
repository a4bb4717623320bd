import numpy as np

from rigtrace.core.body.proxy import make_proxy
from support import synthetic


def test_a_proxy_is_lighter_and_keeps_the_shape():
    body = synthetic.mannequin(around=40)
    proxy = make_proxy(body, 1200)
    assert len(body.vertices) > 3 * len(proxy) > 3000
    carried = np.einsum("vk,vkd->vd", proxy.carry_weights, proxy.skin.rest[proxy.carry_indices])
    assert np.linalg.norm(carried - body.vertices, axis=1).mean() < 0.004


def test_loose_triangles_are_welded(body):
    corners = body.triangles.ravel()
    loose = type(body)(
        body.skeleton,
        body.vertices[corners],
        np.arange(len(corners)).reshape(-1, 3),
        *(
            values[corners]
            for values in (body.bones, body.weights, body.dual_quaternion, body.capturable)
        ),
    )
    assert len(make_proxy(loose)) == len(make_proxy(body))

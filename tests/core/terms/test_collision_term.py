from rigtrace.core.terms.collision_term import contact
from support.bodies import moved, posed_body


def test_contact_costs_only_where_bodies_overlap(body):
    own = posed_body("a", body)

    def depth(gap):
        term = contact(own.points, posed_body("b", moved(body, (0, gap, 0))), 1.0)
        rows = term and term.constraints(own.posed, own.skin, 0.0)
        return rows.energy(own.points) if rows else 0.0

    assert depth(0.35) == 0 < 1 < depth(0.12)

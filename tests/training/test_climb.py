from pyg_recdcl.training.climb import climb

AXES = [range(-5, 6)] * 2


def test_it_finds_the_top_of_a_hill_within_its_grid_and_time():
    def hill(point):
        return -((point[0] - 3) ** 2) - (point[1] + 9) ** 2

    assert climb(hill, (0, 0), AXES) == (3, -5)
    assert climb(hill, (0, 0), AXES, deadline=0) == (0, 0)


def test_only_diagonal_steps_follow_a_ridge():
    def ridge(point):
        return point[0] - 9 * abs(point[0] + point[1])

    assert climb(ridge, (0, 0), AXES) == (0, 0)
    assert climb(ridge, (0, 0), AXES, diagonally=True) == (5, -5)

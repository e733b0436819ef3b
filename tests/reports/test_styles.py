from relay_gym.reports.style import styles


def test_a_policy_with_settings_keeps_its_familys_colour():
    *family, other = styles(["ub", "ub:window=2", "ub:window=4", "mine:window=2"]).values()
    assert len({style["color"] for style in family}) == 1
    assert len({style["marker"] for style in family}) == 3
    assert other["color"] != family[0]["color"]

"""Controls: a soundness property is worth something only if its premise is often met."""

from hypothesis import given


def share(strategy, succeeds, settings=lambda test: test):
    """Return the share of the draws at which `succeeds` is true, of those where it is not None."""
    results = []

    @settings
    @given(strategy)
    def run(case):
        results.append(succeeds(case))

    run()
    counted = [bool(result) for result in results if result is not None]
    return sum(counted) / len(counted)

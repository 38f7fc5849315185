class Targets:
    """A benchmark's figures, each printed beside what it may be."""

    missed = False

    def check(self, what, value, allowed):
        print(f"{what}: {value:.3g}, allowed {allowed:.3g}", flush=True)
        self.missed |= not value <= allowed

class Targets:
    """A benchmark's figures, each printed beside what it may be."""

    missed = False

    def best_of_three(self, measure, *arguments):
        """A shared machine can spoil one run, but real slowness spoils all."""
        before = self.missed
        for _ in range(3):
            self.missed = False
            measure(*arguments)
            if not self.missed:
                break
        self.missed |= before

    def check(self, what, value, allowed):
        print(f"{what}: {value:.3g}, allowed {allowed:.3g}", flush=True)
        self.missed |= not value <= allowed

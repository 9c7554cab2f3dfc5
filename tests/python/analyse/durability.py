"""The order of the system calls that let a result survive a power cut, seen through a preloaded library."""

import os
import subprocess
import unittest

from support import MEMBERS, Case

SPY = r"""
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdio.h>
#include <unistd.h>
#define REAL(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))
int fsync(int file) {
    char link[64], path[4096] = "";
    sprintf(link, "/proc/self/fd/%d", file);
    if (readlink(link, path, sizeof path - 1) > 0) dprintf(2, "@sync %s\n", path);
    return REAL(fsync)(file);
}
int rename(const char *from, const char *to) {
    dprintf(2, "@rename %s\n", from);
    return REAL(rename)(from, to);
}
int unlink(const char *path) {
    dprintf(2, "@remove %s\n", path);
    return REAL(unlink)(path);
}
"""


class Durability(Case):
    def calls(self, command):
        spy = self.folder / "spy.so"
        build = ["cc", "-shared", "-fPIC", "-xc", "-", "-o", spy, "-ldl"]
        subprocess.run(build, input=SPY, text=True, check=True)
        said = subprocess.run(
            command,
            cwd=self.folder,
            env=os.environ | {"LD_PRELOAD": str(spy)},
            capture_output=True,
            text=True,
            check=True,
        ).stderr
        said = said.replace(str(self.folder.resolve()), ".").replace("./", "")
        return [line[1:] for line in said.splitlines() if line.startswith("@")]

    def assert_order(self, calls, expected):
        rest = iter(calls)
        self.assertTrue(all(call in rest for call in expected), calls)

    def test_a_run_is_on_the_disk_under_its_name_before_its_checkpoint_goes(self):
        enflux = os.environ["ENFLUX"]
        subprocess.run([enflux, "init", "--quiet"], cwd=self.folder, check=True)
        keys = ["time.steps=4", "score.steps=none", "output.checkpoint_every=2"]
        short = [f"--set={key}" for key in keys]
        calls = self.calls([enflux, "run", "twin.toml", *short])
        calls = calls[calls.index("rename twin.h5.checkpoint.partial") :]
        end = ["sync twin.h5.partial", "rename twin.h5.partial", "sync ."]
        self.assert_order(calls, [*end, "remove twin.h5.checkpoint"])
        gone = calls.index("remove twin.h5.checkpoint")
        self.assert_order(calls[:gone], end)

    def test_members_are_on_the_disk_before_the_earlier_ones_go(self):
        self.write()
        for is_first in [True, False]:
            calls = self.calls(self.command([]))
            for member in range(MEMBERS):
                staged = f"analysed/.analysis.new/member_{member}.nc"
                aside = [] if is_first else ["rename analysed/member_0.nc"]
                end = ["sync analysed", "rename analysed/.analysis.old"]
                self.assert_order(
                    calls, [f"sync {staged}", *aside, f"rename {staged}", *end]
                )
            self.assertEqual("sync ." in calls, is_first)


if __name__ == "__main__":
    unittest.main()

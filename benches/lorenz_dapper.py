"""Time DAPPER on the Lorenz-96 set-up of Sakov and Oke (2008), for benches/lorenz.rs.

usage: lorenz_dapper.py letkf|enkf|ienks CYCLES

The last line printed is JSON. Only the assimilation is timed: neither the imports nor the truth.
"""

import json
import sys
import time
from importlib import import_module


def main(scheme: str, cycles: int) -> None:
    # By name, since DAPPER has no type information and is not installed where this file is linted.
    methods = import_module("dapper.da_methods")
    model = import_module("dapper.mods.Lorenz96.sakov2008").HMM
    vars(import_module("dapper.tools.progressbar"))["disable_progbar"] = True
    import_module("dapper").set_seed(1)
    if scheme == "ienks":
        model.tseq = import_module("dapper.mods").Chronology(0.05, dko=12, Ko=cycles - 1, BurnIn=30)
    else:
        model.tseq.Ko = cycles - 1
    # DAPPER's inflation multiplies the anomalies, and its radius is 1 / 3.64 of the taper's reach.
    experiment = {
        "letkf": methods.LETKF(N=7, rot=True, infl=1.04, loc_rad=4),
        "enkf": methods.EnKF("PertObs", N=40, infl=1.06),
        "ienks": methods.iEnKS("Sqrt", N=25, Lag=1, nIter=10, wtol=1e-5, infl=1.2, rot=True),
    }[scheme]
    truth, observations = model.simulate()
    began = time.perf_counter()
    experiment.assimilate(model, truth, observations, liveplots=False)
    seconds = time.perf_counter() - began
    experiment.stats.average_in_time()
    rmse = float(experiment.avrgs.err.rms.a.val)
    print(json.dumps({"cycles": len(observations), "seconds": seconds, "rmse": rmse}))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))

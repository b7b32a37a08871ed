"""`slalom --mpi` on local ranks, against the serial command. Run by scripts/check-mpi.sh."""

import json
import math
import os
import random
import subprocess
import tempfile
import unittest
from pathlib import Path

SLALOM = os.environ["SLALOM"]
# Open MPI otherwise refuses more ranks than cores, and to run as root. MPICH ignores these.
OPEN_MPI = {
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
}
HANG = 120
# An MPI that grants no threads, and ends the process if one is started after all.
SINGLE = """
#include <mpi.h>
#include <stdlib.h>
#include <dlfcn.h>
static int running;
int MPI_Init_thread(int *count, char ***words, int asked, int *granted) {
    int code = PMPI_Init_thread(count, words, MPI_THREAD_SINGLE, granted);
    return *granted = MPI_THREAD_SINGLE, running = 1, code;
}
int MPI_Query_thread(int *granted) { return *granted = MPI_THREAD_SINGLE, MPI_SUCCESS; }
int pthread_create(void *id, void *options, void *start, void *argument) {
    int (*create)(void *, void *, void *, void *) = dlsym(RTLD_NEXT, "pthread_create");
    if (running) _Exit(99);
    return create(id, options, start, argument);
}
"""


class Ranks(unittest.TestCase):
    def setUp(self):
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.folder, self.random = Path(folder.name), random.Random(1)
        self.draw("x", 61, 2)
        self.draw("y", 47, 2)

    def save(self, name, rows):
        path = self.folder / f"{name}.csv"
        path.parent.mkdir(exist_ok=True)
        path.write_text("".join(",".join(map(repr, row)) + "\n" for row in rows))

    def draw(self, name, rows, columns, empty=0.0):
        def entry():
            return self.random.random() * (self.random.random() >= empty)

        self.save(name, [[entry() for _ in range(columns)] for _ in range(rows)])

    def load(self, name):
        lines = (self.folder / name).read_text().split()
        return [[float(cell) for cell in line.split(",")] for line in lines]

    def launch(self, words):
        return subprocess.run(
            words,
            cwd=self.folder,
            env=os.environ | OPEN_MPI,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=HANG,
            check=False,
        )

    def solve(self, ranks, line, status=0):
        """The report, which must be all that is printed. No ranks means no MPI."""
        words = [SLALOM, *line.split(), "--json"]
        done = self.launch(["mpirun", "-n", str(ranks), *words, "--mpi"] if ranks else words)
        self.assertEqual(done.returncode, status, done.stderr)
        return json.loads(done.stdout)

    def agree(self, line, outputs=(), counts=(1, 2, 3)):
        line += " --tol 1e-10" + "".join(f" --{name} {name}.csv" for name in outputs)
        serial = self.solve(0, line)
        files = {name: self.load(f"{name}.csv") for name in outputs}
        for ranks in counts:
            for name in outputs:
                (self.folder / f"{name}.csv").unlink()
            report = self.solve(ranks, line)
            self.assertEqual(report["ranks"], ranks)
            for name in ["cost", "objective"]:
                self.assertAlmostEqual(report[name], serial[name], delta=1e-8)
            for name, rows in files.items():
                found = self.load(f"{name}.csv")
                self.assertEqual(list(map(len, found)), list(map(len, rows)))
                self.assertLess(max(map(math.dist, found, rows)), 1e-7, name)

    def refused(self, words, cause):
        done = self.launch(["mpirun", *words])
        self.assertEqual((done.returncode, done.stdout), (2, ""), done.stderr)
        self.assertEqual(done.stderr.count("error:"), 1, done.stderr)
        self.assertIn(cause, done.stderr)

    def test_points_with_empty_rows(self):
        self.draw("a", 61, 1, empty=0.3)
        line = "ot x.csv y.csv --source-weights a.csv --normalize --reg 0.02"
        self.agree(line, ["plan", "potentials"])
        self.assertLess(self.solve(2, line + " --warm-start potentials.csv")["iterations"], 2)

    def test_points_enough_to_merge(self):
        self.draw("x", 2600, 2)
        self.draw("y", 2700, 2)
        self.agree("ot x.csv y.csv --reg 0.01", ["potentials"], counts=[2])

    def test_columns_far_from_a_rank(self):
        self.agree("ot x.csv y.csv --reg 3e-4", ["plan"], counts=[3])
        self.agree("ot x.csv y.csv --reg 3e-4 --unbalanced 0.01", ["plan"], counts=[3])

    def test_matrix(self):
        self.draw("a", 20, 1)
        self.draw("b", 13, 1, empty=0.2)
        self.draw("c", 20, 13)
        self.agree("ot a.csv b.csv --cost c.csv --normalize --reg 0.1", ["plan"])
        self.agree("ot a.csv b.csv --cost c.csv --unbalanced 1,2 --reg 0.1", ["plan"])

    def test_grid(self):
        self.draw("a", 9, 7, empty=0.2)
        self.draw("b", 9, 7, empty=0.2)
        self.agree("ot a.csv b.csv --grid --reg 0.05", ["plan"])

    def test_other_methods(self):
        for method in ["am", "aam-ls", "aam-adaptive", "agd"]:
            self.agree(f"ot x.csv y.csv --reg 0.2 --method {method}", counts=[2])

    def test_bounds_and_their_plan(self):
        line = "ot x.csv y.csv --eps 1e-3 --plan plan.csv"
        exact = self.solve(0, "ot x.csv y.csv --eps 1e-8")
        costs = [math.dist(x, y) ** 2 for x in self.load("x.csv") for y in self.load("y.csv")]
        for ranks in [1, 2, 3]:
            report, plan = self.solve(ranks, line), self.load("plan.csv")
            self.assertLessEqual(report["lower"], exact["upper"])
            self.assertLessEqual(exact["lower"], report["upper"])
            self.assertLessEqual(report["upper"] - report["lower"], 1e-3)
            self.assertLess(max(abs(sum(row) - 1 / 61) for row in plan), 1e-12)
            self.assertLess(
                max(abs(sum(column) - 1 / 47) for column in zip(*plan, strict=True)), 1e-12
            )
            masses = [mass for row in plan for mass in row]
            self.assertAlmostEqual(
                sum(m * c for m, c in zip(masses, costs, strict=True)), report["cost"], 10
            )

    def test_forbidden_pairs(self):
        self.save("w", [[1], [2], [1]])
        self.save("c", [[0, 1, 2], [math.inf, 0, 1], [1, math.inf, 0.5]])
        self.agree("ot w.csv w.csv --cost c.csv --reg 0.3", ["plan"])
        self.save("c", [[0, 1, 2], [1, math.inf, math.inf], [1, 0, 0.5]])
        report = self.solve(2, "ot w.csv w.csv --cost c.csv --reg 0.3", status=4)
        self.assertEqual(report["status"], "infeasible")

    def test_divergence(self):
        serial, shared = (self.solve(n, "ot x.csv y.csv --reg 0.1 --divergence") for n in [0, 3])
        self.assertAlmostEqual(shared["divergence"], serial["divergence"], 8)

    def test_lattice(self):
        self.draw("x", 6000, 2)
        self.draw("y", 6000, 2)
        self.agree("ot x.csv y.csv --reg 0.01", ["potentials"], counts=[2])

    def test_more_ranks_than_rows(self):
        self.draw("x", 2, 2)
        self.agree("ot x.csv y.csv --reg 0.1", ["plan", "potentials"], counts=[4])
        self.agree("ot x.csv y.csv --reg 0.1 --unbalanced 1", ["plan"], counts=[3])
        self.solve(3, "ot x.csv y.csv --plan plan.csv")
        self.assertAlmostEqual(sum(map(sum, self.load("plan.csv"))), 1, 12)

    def test_barycenters(self):
        for name in "abcde":
            self.draw(name, 6, 5, empty=0.2)
        five = "barycenter a.csv b.csv c.csv d.csv e.csv --grid"
        self.agree(five + " --reg 0.05 --weights 1,2,0,3,4", ["out"])
        self.agree("barycenter a.csv b.csv --grid --reg 0.05 --debias", ["out"], counts=[3])
        serial, shared = (self.solve(ranks, five + " --eps 1e-3") for ranks in [0, 2])
        self.assertLessEqual(shared["lower"], serial["upper"])
        self.assertLessEqual(serial["lower"], shared["upper"])

    def test_barycenter_with_a_cost_for_each(self):
        for name, rows in [("a", 5), ("b", 8)]:
            self.draw(name, rows, 1)
            self.draw(f"c{name}", rows, 6)
        self.agree("barycenter a.csv b.csv --cost ca.csv --cost cb.csv --reg 0.1", ["out"])

    def test_limits_stop_every_rank(self):
        self.draw("x", 900, 2)
        self.draw("y", 900, 2)
        endless = " --reg 1e-5 --tol 1e-14 --method am"
        for line in ["ot x.csv y.csv", "barycenter x.csv y.csv --grid"]:
            report = self.solve(3, line + endless + " --time-limit 0.1", status=3)
            self.assertEqual(report["status"], "time_limit")
            self.assertEqual(self.solve(2, line + endless + " --max-iter 3", 3)["iterations"], 3)

    def test_no_thread_is_started_unless_mpi_grants_them(self):
        (self.folder / "single.c").write_text(SINGLE)
        flags = ["-w", "-D_GNU_SOURCE", "-shared", "-fPIC"]
        built = self.launch(["mpicc", *flags, "single.c", "-o", "single.so"])
        self.assertEqual(built.returncode, 0, built.stderr)
        words = [SLALOM, "ot", "x.csv", "y.csv", "--reg", "0.1", "--threads", "2", "--mpi"]
        done = self.launch(["mpirun", "-n", "2", "env", "LD_PRELOAD=./single.so", *words])
        self.assertEqual(done.returncode, 0, done.stderr)
        self.assertIn("no threads", done.stderr)

    def test_bad_input_on_one_rank(self):
        words = []
        for place in ["here", "there"]:
            words += [":", "-n", "1", "-wdir", str(self.folder / place)]
            words += [SLALOM, "ot", "x.csv", "../y.csv", "--mpi"]
        self.save("here/x", [[0, 1], [2, 3]])
        self.save("there/x", [[0, 1], [2, math.inf]])
        self.refused(words[1:], "rank 1: x.csv")
        self.save("there/x", [[0, 1], [2, 4]])
        self.refused(words[1:], "different arguments or files")

    def test_sparse_costs_that_differ_only_in_their_rows(self):
        self.save("w", [[1], [1]])
        words = []
        for place, rows in [("here", (1, 2)), ("there", (2, 1))]:
            (self.folder / place).mkdir(exist_ok=True)
            header = "%%MatrixMarket matrix coordinate real general\n2 2 2\n"
            (self.folder / place / "c.mtx").write_text(f"{header}{rows[0]} 1 3\n{rows[1]} 2 5\n")
            words += [":", "-n", "1", "-wdir", str(self.folder / place), SLALOM, "ot"]
            words += ["../w.csv", "../w.csv", "--cost", "c.mtx", "--reg", "1", "--mpi"]
        self.refused(words[1:], "different arguments or files")

    def test_bad_input_on_all(self):
        self.save("w", [[1], [1]])
        self.save("c", [[0, 1], [math.inf, 0]])
        for line, cause in [
            ("ot missing.csv y.csv", "missing.csv"),
            ("ot x.csv y.csv --plan nowhere/plan.csv", "nowhere"),
            ("ot x.csv y.csv --reg banana", "banana"),
            ("ot - y.csv", "standard input"),
            ("ot w.csv w.csv --cost c.csv", "forbidden"),
            ("barycenter x.csv y.csv --grid --weights 1,-1", "negative"),
        ]:
            self.refused(["-n", "3", SLALOM, *line.split(), "--mpi"], cause)


if __name__ == "__main__":
    unittest.main()

"""The cost of `analyse --vary` with kernels, memories and a habitat's size: python benchmarks/theory.py"""

import time

import fem_rd

STRETCHED = {"domain": {"disc": 1, "spacing": 0.05, "scale": "p"}}
CASES = {
    "a top hat": ("p*lap(u) + u*(1 - convolve(u, tophat(1)))", (0.001, 0.1), {}),
    "a gamma memory": ("lap(u) + u*(1 - memory(u, p, 2))", (0.5, 8), {}),
    "a window": ("lap(u) + u*(1 - window(u, 0, p))", (0.5, 8), {}),
    "a delay in transport": ("lap(u) + p*div(u*grad(u(t - 1))) + u*(1 - u)", (0, 2), {}),
    "a top hat of a delay": ("0.05*lap(u) + u*(1 - convolve(u(t - p), tophat(1)))", (0, 3), {}),
    "the size of a disc": ("lap(u) + u*(1 + u - 2*mean(u))", (1, 10), STRETCHED),
}


def main() -> None:
    for name, (equation, span, keys) in CASES.items():
        scenario = fem_rd.load({"equations": {"u": equation}, "parameters": {"p": span[1]}, **keys})
        start = time.process_time()
        fem_rd.analyse(scenario, {"p": span})
        print(f"{name:<22} {time.process_time() - start:5.1f} s")


if __name__ == "__main__":
    main()

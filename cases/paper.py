"""Regenerate every figure of the paper."""

import paper14
import random_graphs

if __name__ == "__main__":
    paper14.main()
    random_graphs.main()

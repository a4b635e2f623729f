"""In how many ways can N queens stand on an N x N board with none attacking another?

There is one queen in each row and column, which leaves N! boards. The energy counts the pairs that share a
diagonal, so n(0) is the answer. Run as `python queens.py [N]`, or as `tmmc run --model queens.py`.
"""

import math
import sys

import numpy as np

import tmmc_mpi as tm


def queens(n):
    # A board is each row's column, and then the number of queens on each rising and each falling diagonal.
    def diagonals(row, column):
        return n + row + column, 4 * n + row - column

    def place(board, row, column, number):
        rising, falling = diagonals(row, column)
        board[rising] += number
        board[falling] += number

    def attackers(board, row, column):
        rising, falling = diagonals(row, column)
        return board[rising] + board[falling]

    def start(random):
        board = np.zeros(5 * n, np.int64)
        board[:n] = random.permutation(n)
        for row in range(n):
            place(board, row, board[row], 1)
        return board

    def energy(board):
        pairs = 0
        for row in range(n):
            for earlier in range(row):
                pairs += abs(board[row] - board[earlier]) == row - earlier
        return pairs

    def propose(board, move, random):
        """Two queens swap columns. The reverse is the same swap, and is as likely."""
        a = int(n * random.random())
        b = (a + 1 + int((n - 1) * random.random())) % n
        move[0], move[1] = a, b
        before = attackers(board, a, board[a]) + attackers(board, b, board[b]) - 4
        after = attackers(board, a, board[b]) + attackers(board, b, board[a])
        # If the two attack each other, they do so after the swap as well, and neither sum has that right.
        mutual = abs(board[a] - board[b]) == abs(a - b)
        return after - before + 2 * mutual, 0.0

    def apply(board, move):
        a, b = int(move[0]), int(move[1])
        for row, other in ((a, b), (b, a)):
            place(board, row, board[row], -1)
            place(board, row, board[other], 1)
        board[a], board[b] = board[b], board[a]

    return tm.CustomModel(
        name=f"{n} queens",
        sites=n,
        start=start,
        energy=energy,
        propose=propose,
        apply=apply,
        energy_range=(0, n * (n - 1) // 2),
        step=1,
        ln_total=math.lgamma(n + 1),
    )


model = queens(20)
SOLUTIONS = {6: 4, 8: 92, 12: 14_200, 20: 39_029_188_884}  # by exhaustive search; OEIS A000170

if __name__ == "__main__":
    n = int(sys.argv[1]) if len(sys.argv) > 1 else 20
    result = tm.run(model=queens(n), target_error=0.01)
    boards, error = math.exp(result.ln_dos[0]), result.ln_dos_error[0]
    print(f"{boards:.4g} +- {boards * error:.2g} boards have {result.energy[0]:g} attacks.")
    print("The columns of one:", *result.lowest_configuration[:n])
    result.plot("dos").savefig("queens.png")
    if n in SOLUTIONS:
        assert abs(math.log(boards / SOLUTIONS[n])) < 5 * error

"""The codes of a tape's operations, and how a packed tape is laid out."""

(ADD, SUBTRACT, MULTIPLY, DIVIDE, EXP, LOG, LOG1P, SQRT, POWER) = range(9)
(SIGMOID, SOFTPLUS, LOG_GAMMA, MAXIMUM, LESS, EQUAL, KEEP_IF) = range(9, 16)
# These two are kept or dropped whole. A step of CARRY is left x the step before + right.
CALL, CARRY = 16, 17
# A call's right operands start with the addresses of its forward and backward machine code.
ADDRESS_WORDS = 4
# A packed tape starts with its numbers of parameters, constants, steps and rows, and its result.
# Then come a count of the draws made, by which progress is shown, where any axes begin, and the
# number of units, whose densities' slots follow the steps' operands.
HEADER, DRAWN, AXES, UNITS = 8, 5, 6, 7
# A row of its table has an operation, flags, its first step, the step after its last, and its
# first two operands.
ROW = 6
# The flags of a run: whether each operand moves on a slot at each step, and whether it is constant.
RUN, MOVING, FIXED = 1, (2, 4), (8, 16)

// The C interface to slalom. Made by cbindgen: edit capi/src, then run `make -C capi header`.
//
// - Start each struct from zeros, and set its `size` to its sizeof. A field left at zero takes its
//   default. Later versions only add fields at the end, so old callers keep working.
// - Every buffer is the caller's, and no pointer is kept after a call. An output that is NULL is
//   skipped. Outputs may overlap the warm start, but no other input.
// - A solver returns SLALOM_CONVERGED (0); a positive code if it stopped short, with its best
//   answer written; or a negative code for an error. The report has the message.
// - Callbacks run on the calling thread, one at a time. They return 0, or anything else to end the
//   solve. They must not throw or longjmp.

#ifndef SLALOM_H
#define SLALOM_H

#include <stddef.h>
#include <stdint.h>

// Half the squared distance from the prior, which is 0 by default.
#define SLALOM_QUADRATIC 0

// The KL divergence from the prior, which is 1 by default.
#define SLALOM_ENTROPY 1

// Your own strongly convex function, given by `value` and `minimize`.
#define SLALOM_CUSTOM 2

// The L1 distance from the prior, which is 0 by default.
#define SLALOM_L1 3

// Nothing but the linear term of a slalom_program.
#define SLALOM_LINEAR 4

// Your own convex function, given by `value` and by the `prox` of a slalom_program.
#define SLALOM_PROXIMAL 5

// Entries of type double.
#define SLALOM_DOUBLE 0

// Entries of type float.
#define SLALOM_FLOAT 1

// The sum of squared differences.
#define SLALOM_SQEUCLIDEAN 0

// Its square root.
#define SLALOM_EUCLIDEAN 1

// The sum of absolute differences.
#define SLALOM_CITYBLOCK 2

// One less the cosine of the angle. Not for grids.
#define SLALOM_COSINE 3

// Kilometres over the Earth, between points of latitude and longitude in degrees.
#define SLALOM_GREATCIRCLE 4

// Indices of type int32_t.
#define SLALOM_INT32 0

// Indices of type int64_t.
#define SLALOM_INT64 1

// The default method, and the fastest in practice.
#define SLALOM_AAM 0

// The paper's method with a line search.
#define SLALOM_AAM_LS 1

// The paper's method with an adaptive step.
#define SLALOM_AAM_ADAPTIVE 2

// Each block in turn: Sinkhorn, IBP, IPF or ALS.
#define SLALOM_AM 3

// Adaptive accelerated gradient descent.
#define SLALOM_AGD 4

// The answer meets the tolerance.
#define SLALOM_CONVERGED 0

// The iteration limit came first.
#define SLALOM_ITERATION_LIMIT 1

// The time limit came first.
#define SLALOM_TIME_LIMIT 2

// Progress ceased short of the tolerance.
#define SLALOM_STALLED 3

// The observer ended the solve.
#define SLALOM_INTERRUPTED 4

// The constraints were proven impossible to meet.
#define SLALOM_INFEASIBLE 5

// The objective was proven to fall without limit.
#define SLALOM_UNBOUNDED 6

// An argument is missing, or holds a value that is not allowed.
#define SLALOM_ERROR_INPUT -1

// The memory or the threads could not be had.
#define SLALOM_ERROR_RESOURCES -2

// A callback gave NaN, or a quantity left the range of a double.
#define SLALOM_ERROR_NOT_FINITE -3

// A callback returned something other than 0.
#define SLALOM_ERROR_CALLBACK -4

// Another member of the team failed, and has the cause.
#define SLALOM_ERROR_ELSEWHERE -5

// A fault in slalom itself. The rest of a team may be left waiting.
#define SLALOM_ERROR_INTERNAL -6

// The room for a message, with its closing NUL.
#define SLALOM_MESSAGE_SIZE 512

// Finding the histogram that is nearest, on average, to several measures. A cost has a row for
// each entry of a measure, and a column for each entry of the barycenter.
typedef struct slalom_barycenter {
  size_t size;
  // `measure_count` measures, one after another. Each is scaled to a total of 1.
  const double *measures;
  size_t measure_count;
  // One for each measure. Default: equal.
  const double *weights;
  // If not 0, the cost is an array with one for each measure.
  int64_t separate_costs;
  // The regularisation, in the units of the cost. Default: none, with proven bounds.
  double reg;
  // Without `reg`: how far apart the bounds may be. Default: 1% of the upper one.
  double eps;
  // If not 0, the blur that `reg` causes is removed.
  int64_t debias;
  // Output, one for each column.
  double *barycenter;
  // Output, one for each column, measure after measure. They are also a warm start.
  double *potentials;
} slalom_barycenter;

// A view of a dense matrix, with entry (i, j) at `data[i * row_stride + j * column_stride]`.
// With both strides 0 it is row-major. It is part of other structs, so it never grows.
typedef struct slalom_matrix {
  const void *data;
  size_t rows;
  size_t columns;
  size_t row_stride;
  size_t column_stride;
  // SLALOM_DOUBLE or SLALOM_FLOAT.
  int64_t precision;
} slalom_matrix;

// What moving a unit of mass from a row to a column costs. Set one of `matrix`, the two sets of
// points, and `grid`.
typedef struct slalom_cost {
  size_t size;
  // Every cost, read in place. INFINITY forbids a pair.
  struct slalom_matrix matrix;
  // One point a row. Memory stays linear in their number.
  struct slalom_matrix source_points;
  struct slalom_matrix target_points;
  // The sides of a grid, `axes` of them. Cells are numbered with the last axis fastest.
  const size_t *grid;
  size_t axes;
  // The distance between neighbouring cells on each axis. Default: 1 / (longest side - 1).
  const double *spacing;
  // For points and grids: SLALOM_SQEUCLIDEAN or another metric.
  int64_t metric;
} slalom_cost;

// What an observer sees. Later versions may add fields.
typedef struct slalom_progress {
  size_t size;
  uint64_t iterations;
  uint64_t passes;
  // From 0. Values compare only within one stage.
  size_t stage;
  double seconds;
  double value;
  double error;
} slalom_progress;

// Called after each iteration. Anything but 0 ends the solve as SLALOM_INTERRUPTED.
typedef int (*slalom_observer)(void *context, const struct slalom_progress *progress);

// Reduces `values` in place over a team of processes, as MPI_Allreduce does with MPI_IN_PLACE.
// It must not fail.
typedef void (*slalom_reduce)(void *context, double *values, size_t count);

// The method, the limits and the hooks. NULL stands for all defaults.
typedef struct slalom_options {
  size_t size;
  // SLALOM_AAM or another method.
  int64_t method;
  // The bound on the report's `error`. Default: 1e-6.
  double tol;
  // Default: a million.
  uint64_t max_iter;
  // In seconds. Default: none.
  double time_limit;
  // The threads that work during the call. Default: one for each core.
  size_t threads;
  // An earlier solve's target potential, potentials, multipliers or point.
  const double *warm_start;
  size_t warm_start_length;
  slalom_observer observer;
  // With `team_max`, shares a transport or barycenter problem among processes, which all make the
  // same call. Each passes its own source rows or its own measures, of which it may have none.
  slalom_reduce team_sum;
  slalom_reduce team_max;
  // The first argument of these three callbacks.
  void *context;
  // The most bytes in which kernels may store their entries; the rest are computed in each pass.
  // Default: a quarter of the machine's memory.
  uint64_t memory;
} slalom_options;

// What a solve found. The caller sets `size`. A quantity that does not apply is NaN.
typedef struct slalom_report {
  size_t size;
  // The status's name, such as "converged", or what was wrong.
  char message[SLALOM_MESSAGE_SIZE];
  uint64_t iterations;
  // Trips over the whole operator.
  uint64_t passes;
  double seconds;
  // What the solve stops on: the marginal error, `upper - lower`, the relative residual, or the
  // gradient's norm.
  double error;
  double objective;
  // The primal value less the dual value.
  double gap;
  // The sum of each cost times the mass that pays it.
  double cost;
  // The plan's total.
  double mass;
  // The L1 error of the plan's row and column sums, over the inputs' mass.
  double marginal_error;
  // A proven lower bound on the unregularised optimum.
  double lower;
  // A proven upper bound, likewise.
  double upper;
  // The regularisation that was used last.
  double reg;
  // The Sinkhorn divergence, if it was asked for.
  double divergence;
} slalom_report;

// Writes f(point) and its gradient. Where f overflows, the value is INFINITY.
typedef int (*slalom_evaluate)(void *context, const double *point, double *value, double *gradient);

// Moves one block of the whole `point` to its minimiser, or at least downhill. Blocks count from
// 0. Writing how far f surely fell to `decrease` is optional, and saves an evaluation.
typedef int (*slalom_minimize_block)(void *context, size_t block, double *point, double *decrease);

// Minimising a smooth f whose variables fall into consecutive blocks. It starts from the warm
// start, or from 0, and stops on the Euclidean norm of the gradient.
typedef struct slalom_blocks {
  size_t size;
  // The number of variables in each of `block_count` blocks.
  const size_t *block_sizes;
  size_t block_count;
  slalom_evaluate evaluate;
  slalom_minimize_block minimize_block;
  // The first argument of both.
  void *context;
  // Output, one for each variable.
  double *point;
} slalom_blocks;

// Writes a function of the vector `input` to the vector `out`.
typedef int (*slalom_map)(void *context, const double *input, double *out);

// Minimising F(x) subject to A x = b. The operator gives the rows and the columns.
typedef struct slalom_constrained {
  size_t size;
  // b, one for each row. It is NULL if a slalom_program bounds the rows.
  const double *rhs;
  // F: SLALOM_QUADRATIC, _ENTROPY, _L1, _LINEAR, _CUSTOM or _PROXIMAL.
  int64_t objective;
  // For the built-in ones, and optional like the bounds: one for each column.
  const double *prior;
  const double *lower;
  const double *upper;
  // Writes the one number F(input).
  slalom_map value;
  // Writes the x that minimises F(x) + dot(input, x).
  slalom_map minimize;
  // The first argument of both.
  void *context;
  // How many blocks of consecutive rows to make. Default: chosen from the matrix.
  size_t block_count;
  // Or a label for each row. Rows with the same label form a block.
  const size_t *block_labels;
  // Output, one for each column.
  double *x;
  // Output, one for each row. They are also the warm start for a similar problem.
  double *multipliers;
  // Output with SLALOM_INFEASIBLE, one for each row: a y for which dot(y, A x) > dot(y, b)
  // wherever x is within its bounds.
  double *certificate;
} slalom_constrained;

// A matrix A. Set `dense`; or the shape, with the CSR arrays or with the callbacks.
typedef struct slalom_operator {
  size_t size;
  struct slalom_matrix dense;
  size_t rows;
  size_t columns;
  // CSR: where each row begins, and where the last ends. Sorted rows counted from 0 are read in
  // place; others are copied, and entries given twice add up.
  const void *row_starts;
  const void *column_indices;
  const double *entries;
  // SLALOM_INT32 or SLALOM_INT64.
  int64_t index_type;
  // What both index arrays count from: 0, or 1 as in Fortran.
  int64_t index_base;
  // out = A input. `out` arrives filled with zeros.
  slalom_map apply;
  // The same for the transpose of A.
  slalom_map apply_transpose;
  // The first argument of both.
  void *context;
} slalom_operator;

// Writes the x that minimises F(x) + |x - point|^2 / (2 step).
typedef int (*slalom_prox)(void *context, const double *point, double step, double *x);

// What a constrained problem may have besides. Every field is optional.
typedef struct slalom_program {
  size_t size;
  // Bounds on A x in place of `rhs`, one for each row. An infinite one is none.
  const double *row_lower;
  const double *row_upper;
  // A standard deviation s for each row, whose miss then costs miss^2 / (2 s^2). 0 keeps it hard.
  const double *soft;
  // One for each column: a linear term, and the weight of each variable's term in F.
  const double *linear;
  const double *weights;
  // Is added to the objective.
  double constant;
  // Dense or CSR, with both triangles. It makes SLALOM_QUADRATIC half of (x - prior)' H (x - prior).
  const struct slalom_operator *hessian;
  // For SLALOM_PROXIMAL, with the problem's `context`.
  slalom_prox prox;
  // A handle that begins as NULL, in which each solve leaves its answer and its symbolic
  // factorisation for the next to start from. Free it with slalom_free_earlier.
  void **earlier;
  // Output: the largest relative miss of a row, and the dual residual.
  double *row_error;
  double *dual_residual;
  // Output with SLALOM_INFEASIBLE, with room for every row: a small set that cannot all be met,
  // counted from 0, and how many those are.
  size_t *conflict;
  size_t *conflict_count;
  // Output with SLALOM_UNBOUNDED, one for each column: a direction of endless descent from x.
  double *direction;
} slalom_program;

// Moving one set of weights onto another at least cost. The cost gives the rows and the columns.
typedef struct slalom_transport {
  size_t size;
  // A weight for each row.
  const double *source;
  // A weight for each column.
  const double *target;
  // The regularisation, in the units of the cost. Default: none, with proven bounds.
  double reg;
  // Without `reg`: how far apart the bounds may be. Default: 1% of the upper one.
  double eps;
  // If not 0, both sides are scaled to a total of 1.
  int64_t normalize;
  // A KL penalty in place of the exact row sums. Needs `reg`.
  double source_penalty;
  // The same for the column sums.
  double target_penalty;
  // If not 0, the report also has the Sinkhorn divergence. Needs `reg`.
  int64_t divergence;
  // Output, one for each row.
  double *source_potential;
  // Output, one for each column. It is also the warm start for a similar problem.
  double *target_potential;
  // Output, laid out by the two strides as a slalom_matrix is.
  double *plan;
  size_t plan_row_stride;
  size_t plan_column_stride;
  // `value_count` vectors, one after another, with an entry for each column.
  const double *values;
  size_t value_count;
  // Output: the plan times each of those vectors, with an entry for each row. No plan is stored.
  double *applied;
  // If not 0, the least cost itself is found, and a plan with fewer entries than rows plus columns.
  int64_t exact;
  // Only this much mass moves, and the weights are upper limits. Default: all of it.
  double mass;
  // Outputs, with `exact`: the row, the column (both from 0) and the mass of each of the plan's
  // entries, row by row. Each needs room for rows plus columns.
  size_t *entry_rows;
  size_t *entry_columns;
  double *entry_masses;
  // Output, with `exact`: the number of those entries.
  size_t *entry_count;
} slalom_transport;

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

// The library's version, such as "0.1.0".
const char *slalom_version(void);

// Solves a barycenter problem. `options` and `report` may be NULL.
int slalom_solve_barycenter(const struct slalom_barycenter *problem,
                            const struct slalom_cost *cost,
                            const struct slalom_options *options,
                            struct slalom_report *report);

// Solves your own block problem. `options` and `report` may be NULL.
int slalom_solve_blocks(const struct slalom_blocks *problem,
                        const struct slalom_options *options,
                        struct slalom_report *report);

// Solves a constrained problem. `options` and `report` may be NULL.
int slalom_solve_constrained(const struct slalom_constrained *problem,
                             const struct slalom_operator *matrix,
                             const struct slalom_options *options,
                             struct slalom_report *report);

// Solves a constrained problem with all that `program` adds, which may be NULL too.
int slalom_solve_program(const struct slalom_constrained *problem,
                         const struct slalom_program *program,
                         const struct slalom_operator *matrix,
                         const struct slalom_options *options,
                         struct slalom_report *report);

// Frees the handle in a slalom_program's `earlier`. NULL is allowed.
void slalom_free_earlier(void *earlier);

// Reads `length` bytes of an MPS or QPS file, free or fixed, and writes a handle to `model` and
// its rows and columns to `shape`, which may be NULL. Returns 0, or an error that names the line.
int slalom_parse_model(const char *text,
                       size_t length,
                       void **model,
                       size_t *shape,
                       struct slalom_report *report);

// The name of a model's column, or with `of_row` of its row, and NULL if there is none. It has no
// closing NUL: its length is written to `length`.
const char *slalom_model_name(const void *model, int of_row, size_t index, size_t *length);

// Solves a model. The objective and the multipliers are in its own sense, minimum or maximum. All
// but `model` may be NULL.
int slalom_solve_model(const void *model,
                       double *x,
                       double *multipliers,
                       const struct slalom_options *options,
                       struct slalom_report *report);

// Frees a model. NULL is allowed.
void slalom_free_model(void *model);

// Solves a transport problem. `options` and `report` may be NULL.
int slalom_solve_transport(const struct slalom_transport *problem,
                           const struct slalom_cost *cost,
                           const struct slalom_options *options,
                           struct slalom_report *report);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* SLALOM_H */

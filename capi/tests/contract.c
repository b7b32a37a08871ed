// What the header promises beyond right answers: layouts, growing structs, errors and callbacks.

#define _POSIX_C_SOURCE 200809L
#include <math.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "slalom.h"

enum { ROWS = 700, COLUMNS = 400, PADDED = ROWS + 3 };

static slalom_report report = {.size = sizeof report};
static double costs[ROWS][COLUMNS], source[ROWS], target[COLUMNS], plan[ROWS][COLUMNS];
static const slalom_cost cost = {.size = sizeof cost,
                                 .matrix = {.data = costs, .rows = ROWS, .columns = COLUMNS}};
static const slalom_transport problem = {
    .size = sizeof problem, .source = source, .target = target, .reg = 0.01, .normalize = 1};

#define CHECK(condition)                                                                  \
    do {                                                                                  \
        if (!(condition)) {                                                               \
            fprintf(stderr, "line %d: %s (%s)\n", __LINE__, #condition, report.message);  \
            exit(1);                                                                      \
        }                                                                                 \
    } while (0)
#define REFUSED(call, word) CHECK((call) == SLALOM_ERROR_INPUT && strstr(report.message, word))
// A copy of `problem`, of `cost` and of the default options, changed by `edit`, is refused.
#define REFUSED_WITH(edit, word)                                                          \
    do {                                                                                  \
        slalom_transport p = problem;                                                     \
        slalom_cost c = cost;                                                             \
        slalom_options o = {.size = sizeof o};                                            \
        edit;                                                                             \
        REFUSED(slalom_solve_transport(&p, &c, &o, &report), word);                       \
    } while (0)

static void layouts_and_threads_agree(void) {
    static float singles[COLUMNS][PADDED];
    static double other[ROWS][COLUMNS], by_column[COLUMNS][PADDED];
    slalom_transport p = problem;
    slalom_options o = {.size = sizeof o, .tol = 1e-10, .threads = 1};
    p.plan = plan[0];
    CHECK(slalom_solve_transport(&p, &cost, &o, &report) == SLALOM_CONVERGED);
    CHECK(!strcmp(report.message, "converged") && isnan(report.lower) && report.passes > 0);
    p.plan = other[0], o.threads = 3;
    CHECK(slalom_solve_transport(&p, &cost, &o, NULL) == 0 && !memcmp(plan, other, sizeof plan));

    for (int j = 0; j < COLUMNS; j++)
        for (int i = 0; i < PADDED; i++)
            singles[j][i] = i < ROWS ? (float)costs[i][j] : NAN, by_column[j][i] = -1;
    slalom_cost c = {.size = sizeof c, .matrix = {singles, ROWS, COLUMNS, 1, PADDED, SLALOM_FLOAT}};
    p.plan = by_column[0], p.plan_row_stride = 1, p.plan_column_stride = PADDED;
    CHECK(slalom_solve_transport(&p, &c, &o, &report) == 0);
    for (int j = 0; j < COLUMNS; j++)
        for (int i = 0; i < PADDED; i++)
            CHECK(fabs(by_column[j][i] - (i < ROWS ? plan[i][j] : -1)) < 1e-12);
}

static void a_warm_start_may_be_overwritten(void) {
    double potential[COLUMNS];
    slalom_transport p = problem;
    p.target_potential = potential;
    CHECK(slalom_solve_transport(&p, &cost, NULL, &report) == 0);
    uint64_t cold = report.passes;
    slalom_options o = {.size = sizeof o, .warm_start = potential, .warm_start_length = COLUMNS};
    CHECK(slalom_solve_transport(&p, &cost, &o, &report) == 0 && 2 * report.passes < cold);
}

static void an_exact_plan_is_listed_and_proven(void) {
    size_t rows[ROWS + COLUMNS], columns[ROWS + COLUMNS], count = 0;
    double masses[ROWS + COLUMNS], f[ROWS], g[COLUMNS];
    slalom_transport p = problem;
    p.reg = 0, p.exact = 1, p.source_potential = f, p.target_potential = g;
    p.entry_rows = rows, p.entry_columns = columns, p.entry_masses = masses, p.entry_count = &count;
    for (int part = 0; part < 2; part++) {
        p.mass = 0.25 * part;
        CHECK(slalom_solve_transport(&p, &cost, NULL, &report) == 0 && count < ROWS + COLUMNS);
        double moved = 0, paid = 0;
        for (size_t at = 0; at < count; at++) {
            double price = costs[rows[at]][columns[at]];
            CHECK(fabs(f[rows[at]] + g[columns[at]] - price) < 1e-12);
            moved += masses[at], paid += masses[at] * price;
        }
        CHECK(fabs(moved - (part ? 0.25 : 1)) < 1e-12 && fabs(paid - report.cost) < 1e-12);
        for (int i = 0; i < ROWS; i++)
            for (int j = 0; j < COLUMNS; j++) CHECK(f[i] + g[j] <= costs[i][j] + 1e-12);
    }
    REFUSED_WITH(p.exact = 1, "reg");
    REFUSED_WITH(p.entry_count = &count, "exact");
    REFUSED_WITH(p.mass = 1.5, "mass");
}

// The structs are on the heap, where the address checker sees any access past their ends.
static void structs_can_grow(void) {
    size_t sizes[] = {offsetof(slalom_options, time_limit), offsetof(slalom_report, passes)};
    char *old_options = malloc(sizes[0]), *old_report = malloc(sizes[1]);
    memcpy(old_options, &(slalom_options){.size = sizes[0], .max_iter = 2}, sizes[0]);
    memcpy(old_report, &sizes[1], sizeof sizes[1]);
    CHECK(slalom_solve_transport(&problem, &cost, (void *)old_options, (void *)old_report) ==
          SLALOM_ITERATION_LIMIT);
    memcpy(&report, old_report, sizes[1]);
    CHECK(report.size == sizes[1] && report.iterations == 2);
    report.size = sizeof report;
    free(old_options), free(old_report);

    // Options from before `memory` keep the default; with no room to store, the answer is the same.
    size_t released = offsetof(slalom_options, memory);
    char *short_options = malloc(released);
    memcpy(short_options, &(slalom_options){.size = released}, released);
    CHECK(released == 96 && slalom_solve_transport(&problem, &cost, (void *)short_options, &report) == 0);
    free(short_options);
    double objective = report.objective;
    slalom_options frugal = {.size = sizeof frugal, .memory = 1};
    CHECK(slalom_solve_transport(&problem, &cost, &frugal, &report) == 0);
    CHECK(fabs(report.objective - objective) < 1e-5);

    struct { slalom_options known; double later; } newer = {{.size = sizeof newer}, 0};
    CHECK(slalom_solve_transport(&problem, &cost, &newer.known, &report) == 0);
    newer.later = 1;
    REFUSED(slalom_solve_transport(&problem, &cost, &newer.known, &report), "newer");
}

static void bad_transport_is_refused(void) {
    REFUSED(slalom_solve_transport(NULL, &cost, NULL, &report), "problem: the pointer is NULL");
    REFUSED(slalom_solve_transport(&problem, NULL, NULL, &report), "cost: the pointer is NULL");
    CHECK(slalom_solve_transport(&problem, &cost, NULL, &(slalom_report){0}) == SLALOM_ERROR_INPUT);
    REFUSED_WITH(p.size = 0, "sizeof");
    REFUSED_WITH(p.source = NULL, "source");
    REFUSED_WITH(p.normalize = 0, "total");
    REFUSED_WITH(p.reg = -1, "reg");
    REFUSED_WITH(p.reg = NAN, "reg");
    REFUSED_WITH(p.eps = 1, "eps");
    REFUSED_WITH(p.source_penalty = -1, "unbalanced");
    REFUSED_WITH((p.plan = plan[0], p.plan_row_stride = 2, p.plan_column_stride = 1), "overlap");
    REFUSED_WITH(c.matrix.rows = (size_t)-1, "too large");
    REFUSED_WITH(c.matrix.row_stride = COLUMNS, "both strides");
    REFUSED_WITH(c.matrix.precision = 7, "precision");
    REFUSED_WITH(c.source_points = c.matrix, "just one");
    REFUSED_WITH(o.method = 9, "method");
    REFUSED_WITH(o.time_limit = -1, "time_limit");
    REFUSED_WITH(o.threads = (size_t)-1, "threads");
    REFUSED_WITH((o.warm_start = source, o.warm_start_length = 3), "warm_start");
    costs[5][7] = NAN;
    REFUSED_WITH((void)0, "NaN");
    costs[5][7] = 1;
    slalom_options hurried = {.size = sizeof hurried, .time_limit = 1e-9};
    CHECK(slalom_solve_transport(&problem, &cost, &hurried, &report) == SLALOM_TIME_LIMIT);
    CHECK(report.error > 1e-6 && isfinite(report.cost));
}

static int stop_at_three(void *caller, const slalom_progress *progress) {
    CHECK(pthread_equal(pthread_self(), *(pthread_t *)caller));
    return progress->iterations == 3;
}

static int fail(void *context, const double *input, double *out) {
    (void)context, (void)input, (void)out;
    return 42;
}

// F(x) = cosh(x0) + cosh(x1)
static int sum_of_cosh(void *context, const double *x, double *out) {
    (void)context;
    *out = cosh(x[0]) + cosh(x[1]);
    return 0;
}

static int minimize_cosh(void *spoil, const double *slopes, double *x) {
    x[0] = -asinh(slopes[0]), x[1] = spoil ? NAN : -asinh(slopes[1]);
    return 0;
}

static void callbacks_run_here_and_can_end_the_solve(void) {
    pthread_t self = pthread_self();
    slalom_options o = {.size = sizeof o, .observer = stop_at_three, .context = &self};
    CHECK(slalom_solve_transport(&problem, &cost, &o, &report) == SLALOM_INTERRUPTED);
    CHECK(report.iterations == 3);

    double x[2], ones[] = {1, 1}, three = 3;
    slalom_operator sum = {.size = sizeof sum, .dense = {.data = ones, .rows = 1, .columns = 2}};
    slalom_constrained p = {.size = sizeof p, .rhs = &three, .objective = SLALOM_CUSTOM,
                            .value = sum_of_cosh, .minimize = minimize_cosh, .x = x};
    CHECK(slalom_solve_constrained(&p, &sum, NULL, &report) == 0 && fabs(x[1] - 1.5) < 1e-5);
    p.context = &p;
    CHECK(slalom_solve_constrained(&p, &sum, NULL, &report) == SLALOM_ERROR_NOT_FINITE);
    p.minimize = fail;
    CHECK(slalom_solve_constrained(&p, &sum, NULL, &report) == SLALOM_ERROR_CALLBACK);
    CHECK(strstr(report.message, "minimize returned 42"));
    REFUSED(slalom_solve_blocks(&(slalom_blocks){.size = sizeof(slalom_blocks)}, NULL, &report), "both");
}

static void csr_is_checked_and_infeasibility_proven(void) {
    // 2 x0 + x1 = 5, out of order and with x0's entry in two parts.
    int64_t starts[] = {0, 3}, columns[] = {1, 0, 0};
    double ones[] = {1, 1, 1}, five = 5, x[2], proof = 0;
    slalom_operator row = {.size = sizeof row, .rows = 1, .columns = 2, .row_starts = starts,
                           .column_indices = columns, .entries = ones, .index_type = SLALOM_INT64};
    slalom_constrained p = {.size = sizeof p, .rhs = &five, .x = x, .certificate = &proof};
    CHECK(slalom_solve_constrained(&p, &row, NULL, &report) == 0 && fabs(x[0] - 2) < 1e-5);
    p.upper = ones;
    CHECK(slalom_solve_constrained(&p, &row, NULL, &report) == SLALOM_INFEASIBLE && proof < 0);
    columns[2] = 2;
    REFUSED(slalom_solve_constrained(&p, &row, NULL, &report), "entry 2 is 2");
    starts[1] = -1;
    REFUSED(slalom_solve_constrained(&p, &row, NULL, &report), "row_starts");
}

// One point at 0 with a weight of 3, and two at 4: the barycenter is at 1.
static void measures_may_have_their_own_costs(void) {
    double places[] = {0, 1, 2, 3, 4}, fours[] = {4, 4}, ones[] = {1, 1, 1}, weights[] = {3, 1}, mean[5];
    slalom_matrix line = {.data = places, .rows = 5, .columns = 1};
    slalom_cost two[] = {
        {.size = sizeof two[0], .source_points = {places, 1, 1, 0, 0, 0}, .target_points = line},
        {.size = sizeof two[0], .source_points = {fours, 2, 1, 0, 0, 0}, .target_points = line}};
    slalom_barycenter p = {.size = sizeof p, .measures = ones, .measure_count = 2, .eps = 1e-6,
                           .weights = weights, .separate_costs = 1, .barycenter = mean};
    CHECK(slalom_solve_barycenter(&p, two, NULL, &report) == 0);
    CHECK(mean[1] > 0.9999 && report.lower <= 3 && 3 <= report.upper);
}

// A team of two threads, in place of two MPI ranks.
typedef struct {
    int rank, code;
    const double *source;
    double *values;
    slalom_report report;
} member;
static member members[2];
static pthread_barrier_t barrier;

static void reduce(member *self, double *values, size_t count, int by_max) {
    self->values = values;
    pthread_barrier_wait(&barrier);
    double *other = members[1].values;
    for (size_t k = 0; self->rank == 0 && k < count; k++)
        values[k] = other[k] = by_max ? fmax(values[k], other[k]) : values[k] + other[k];
    pthread_barrier_wait(&barrier);
}

static void team_sum(void *self, double *values, size_t count) { reduce(self, values, count, 0); }
static void team_max(void *self, double *values, size_t count) { reduce(self, values, count, 1); }

static void *solve_half(void *context) {
    member *self = context;
    slalom_options o = {.size = sizeof o, .tol = 1e-10, .threads = 1,
                        .team_sum = team_sum, .team_max = team_max, .context = self};
    slalom_transport p = problem;
    slalom_cost c = cost;
    p.source = self->source, c.matrix.data = costs[self->rank * ROWS / 2], c.matrix.rows = ROWS / 2;
    self->code = slalom_solve_transport(&p, &c, &o, &self->report);
    return NULL;
}

static void run_team(const double *second_half) {
    members[0] = (member){.rank = 0, .source = source, .report.size = sizeof report};
    members[1] = (member){.rank = 1, .source = second_half, .report.size = sizeof report};
    pthread_t other;
    CHECK(!pthread_barrier_init(&barrier, NULL, 2) && !pthread_create(&other, NULL, solve_half, &members[1]));
    solve_half(&members[0]);
    CHECK(!pthread_join(other, NULL) && !pthread_barrier_destroy(&barrier));
}

static void a_team_agrees_and_fails_together(void) {
    slalom_options o = {.size = sizeof o, .tol = 1e-10};
    CHECK(slalom_solve_transport(&problem, &cost, &o, &report) == 0);
    run_team(source + ROWS / 2);
    for (int rank = 0; rank < 2; rank++)
        CHECK(members[rank].code == 0 && fabs(members[rank].report.cost - report.cost) < 1e-9);
    run_team(NULL);
    CHECK(members[0].code == SLALOM_ERROR_ELSEWHERE && members[1].code == SLALOM_ERROR_INPUT);
}

static int absolute_sum(void *context, const double *x, double *out) {
    (void)context;
    *out = fabs(x[0]) + fabs(x[1]);
    return 0;
}

static int shrink(void *context, const double *point, double step, double *x) {
    (void)context;
    for (int j = 0; j < 2; j++) x[j] = copysign(fmax(fabs(point[j]) - step, 0), point[j]);
    return 0;
}

static void programs_are_solved_resumed_and_refuted(void) {
    const double entries[] = {1, 1, 1, 3}, zeros[] = {0, 0}, saddle[] = {1, 2, 2, 1};
    double most[] = {4, 6}, prices[] = {-1, -2}, x[2], y[2], direction[2], row_error = 1;
    size_t conflict[2], count = 9;
    void *earlier = NULL;
    slalom_operator a = {.size = sizeof a, .dense = {.data = entries, .rows = 2, .columns = 2}};
    slalom_constrained p = {
        .size = sizeof p, .objective = SLALOM_LINEAR, .lower = zeros, .x = x, .multipliers = y};
    slalom_program more = {.size = sizeof more, .row_upper = most, .linear = prices,
                           .earlier = &earlier, .row_error = &row_error, .conflict = conflict,
                           .conflict_count = &count, .direction = direction};
    CHECK(slalom_solve_program(&p, &more, &a, NULL, &report) == 0 && row_error <= 1e-6);
    CHECK(fabs(x[0] - 3) < 1e-5 && fabs(y[0] - 0.5) < 1e-5 && count == 0 && earlier);
    uint64_t cold = report.iterations;
    most[0] = 4.2;
    CHECK(slalom_solve_program(&p, &more, &a, NULL, &report) == 0 && report.iterations < cold);
    CHECK(fabs(report.objective + 5.1) < 1e-5);
    slalom_free_earlier(earlier);
    more.earlier = NULL, most[1] = -1;
    CHECK(slalom_solve_program(&p, &more, &a, NULL, &report) == SLALOM_INFEASIBLE);
    CHECK(count == 1 && conflict[0] == 1 && strstr(report.message, "row 1"));
    more.row_lower = most, more.row_upper = NULL;
    CHECK(slalom_solve_program(&p, &more, &a, NULL, &report) == SLALOM_UNBOUNDED);
    CHECK(direction[0] >= 0 && direction[1] >= 0 && direction[0] + direction[1] > 0.9);

    slalom_operator h = {.size = sizeof h, .dense = {.data = saddle, .rows = 2, .columns = 2}};
    p.objective = SLALOM_QUADRATIC, more.hessian = &h;
    REFUSED(slalom_solve_program(&p, &more, &a, NULL, &report), "convex");
    p.objective = SLALOM_PROXIMAL, p.lower = NULL, p.value = absolute_sum;
    more.hessian = NULL, more.linear = NULL, more.prox = shrink, most[0] = 1, most[1] = 6;
    CHECK(slalom_solve_program(&p, &more, &a, NULL, &report) == 0 && fabs(x[1] - 2) < 1e-4);
}

static void models_are_read(void) {
    const char *text = "OBJSENSE MAX\nROWS\n N gain\n L hours\nCOLUMNS\n chairs gain 3 hours 2\n"
                       "RHS\n r hours 8\nENDATA\n";
    void *model = NULL;
    size_t shape[2], length = 0;
    double x, y;
    REFUSED(slalom_parse_model(text, 30, &model, shape, &report), "line");
    CHECK(slalom_parse_model(text, strlen(text), &model, shape, &report) == 0 && shape[1] == 1);
    CHECK(!strncmp(slalom_model_name(model, 0, 0, &length), "chairs", 6) && length == 6);
    CHECK(!slalom_model_name(model, 1, 1, &length));
    CHECK(slalom_solve_model(model, &x, &y, NULL, &report) == 0);
    CHECK(fabs(report.objective - 12) < 1e-4 && fabs(x - 4) < 1e-5 && fabs(y + 1.5) < 1e-5);
    slalom_free_model(model);
}

int main(void) {
    for (int i = 0; i < ROWS; i++)
        for (int j = 0; j < COLUMNS; j++) {
            costs[i][j] = (float)pow((double)i / ROWS - (double)j / COLUMNS, 2);
            source[i] = 1 + i % 3, target[j] = 1 + j;
        }
    layouts_and_threads_agree();
    a_warm_start_may_be_overwritten();
    an_exact_plan_is_listed_and_proven();
    structs_can_grow();
    bad_transport_is_refused();
    callbacks_run_here_and_can_end_the_solve();
    csr_is_checked_and_infeasibility_proven();
    programs_are_solved_resumed_and_refuted();
    models_are_read();
    measures_may_have_their_own_costs();
    a_team_agrees_and_fails_together();
    puts("the header's contract holds");
    return 0;
}

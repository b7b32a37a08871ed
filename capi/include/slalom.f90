! The Fortran interface to slalom, for 64-bit systems. slalom.h documents every name.
!
! A new variable of these types has its size set and every other field at its default. Give an array
! as c_loc(array), which needs the TARGET attribute, and a bind(c) procedure as c_funloc(procedure).
module slalom
  use, intrinsic :: iso_c_binding
  implicit none

  integer(c_int64_t), parameter :: SLALOM_QUADRATIC = 0
  integer(c_int64_t), parameter :: SLALOM_ENTROPY = 1
  integer(c_int64_t), parameter :: SLALOM_CUSTOM = 2
  integer(c_int64_t), parameter :: SLALOM_L1 = 3
  integer(c_int64_t), parameter :: SLALOM_LINEAR = 4
  integer(c_int64_t), parameter :: SLALOM_PROXIMAL = 5
  integer(c_int64_t), parameter :: SLALOM_DOUBLE = 0
  integer(c_int64_t), parameter :: SLALOM_FLOAT = 1
  integer(c_int64_t), parameter :: SLALOM_SQEUCLIDEAN = 0
  integer(c_int64_t), parameter :: SLALOM_EUCLIDEAN = 1
  integer(c_int64_t), parameter :: SLALOM_CITYBLOCK = 2
  integer(c_int64_t), parameter :: SLALOM_COSINE = 3
  integer(c_int64_t), parameter :: SLALOM_GREATCIRCLE = 4
  integer(c_int64_t), parameter :: SLALOM_INT32 = 0
  integer(c_int64_t), parameter :: SLALOM_INT64 = 1
  integer(c_int64_t), parameter :: SLALOM_AAM = 0
  integer(c_int64_t), parameter :: SLALOM_AAM_LS = 1
  integer(c_int64_t), parameter :: SLALOM_AAM_ADAPTIVE = 2
  integer(c_int64_t), parameter :: SLALOM_AM = 3
  integer(c_int64_t), parameter :: SLALOM_AGD = 4
  integer(c_int), parameter :: SLALOM_CONVERGED = 0
  integer(c_int), parameter :: SLALOM_ITERATION_LIMIT = 1
  integer(c_int), parameter :: SLALOM_TIME_LIMIT = 2
  integer(c_int), parameter :: SLALOM_STALLED = 3
  integer(c_int), parameter :: SLALOM_INTERRUPTED = 4
  integer(c_int), parameter :: SLALOM_INFEASIBLE = 5
  integer(c_int), parameter :: SLALOM_UNBOUNDED = 6
  integer(c_int), parameter :: SLALOM_ERROR_INPUT = -1
  integer(c_int), parameter :: SLALOM_ERROR_RESOURCES = -2
  integer(c_int), parameter :: SLALOM_ERROR_NOT_FINITE = -3
  integer(c_int), parameter :: SLALOM_ERROR_CALLBACK = -4
  integer(c_int), parameter :: SLALOM_ERROR_ELSEWHERE = -5
  integer(c_int), parameter :: SLALOM_ERROR_INTERNAL = -6
  integer(c_int), parameter :: SLALOM_MESSAGE_SIZE = 512

  type, bind(c) :: slalom_barycenter
    integer(c_size_t) :: size = 80
    type(c_ptr) :: measures = c_null_ptr
    integer(c_size_t) :: measure_count = 0
    type(c_ptr) :: weights = c_null_ptr
    integer(c_int64_t) :: separate_costs = 0
    real(c_double) :: reg = 0
    real(c_double) :: eps = 0
    integer(c_int64_t) :: debias = 0
    type(c_ptr) :: barycenter = c_null_ptr
    type(c_ptr) :: potentials = c_null_ptr
  end type

  type, bind(c) :: slalom_matrix
    type(c_ptr) :: data = c_null_ptr
    integer(c_size_t) :: rows = 0
    integer(c_size_t) :: columns = 0
    integer(c_size_t) :: row_stride = 0
    integer(c_size_t) :: column_stride = 0
    integer(c_int64_t) :: precision = 0
  end type

  type, bind(c) :: slalom_cost
    integer(c_size_t) :: size = 184
    type(slalom_matrix) :: matrix = slalom_matrix()
    type(slalom_matrix) :: source_points = slalom_matrix()
    type(slalom_matrix) :: target_points = slalom_matrix()
    type(c_ptr) :: grid = c_null_ptr
    integer(c_size_t) :: axes = 0
    type(c_ptr) :: spacing = c_null_ptr
    integer(c_int64_t) :: metric = 0
  end type

  type, bind(c) :: slalom_progress
    integer(c_size_t) :: size = 56
    integer(c_int64_t) :: iterations = 0
    integer(c_int64_t) :: passes = 0
    integer(c_size_t) :: stage = 0
    real(c_double) :: seconds = 0
    real(c_double) :: value = 0
    real(c_double) :: error = 0
  end type

  type, bind(c) :: slalom_options
    integer(c_size_t) :: size = 104
    integer(c_int64_t) :: method = 0
    real(c_double) :: tol = 0
    integer(c_int64_t) :: max_iter = 0
    real(c_double) :: time_limit = 0
    integer(c_size_t) :: threads = 0
    type(c_ptr) :: warm_start = c_null_ptr
    integer(c_size_t) :: warm_start_length = 0
    type(c_funptr) :: observer = c_null_funptr
    type(c_funptr) :: team_sum = c_null_funptr
    type(c_funptr) :: team_max = c_null_funptr
    type(c_ptr) :: context = c_null_ptr
    integer(c_int64_t) :: memory = 0
  end type

  type, bind(c) :: slalom_report
    integer(c_size_t) :: size = 624
    character(kind=c_char) :: message(SLALOM_MESSAGE_SIZE) = c_null_char
    integer(c_int64_t) :: iterations = 0
    integer(c_int64_t) :: passes = 0
    real(c_double) :: seconds = 0
    real(c_double) :: error = 0
    real(c_double) :: objective = 0
    real(c_double) :: gap = 0
    real(c_double) :: cost = 0
    real(c_double) :: mass = 0
    real(c_double) :: marginal_error = 0
    real(c_double) :: lower = 0
    real(c_double) :: upper = 0
    real(c_double) :: reg = 0
    real(c_double) :: divergence = 0
  end type

  type, bind(c) :: slalom_blocks
    integer(c_size_t) :: size = 56
    type(c_ptr) :: block_sizes = c_null_ptr
    integer(c_size_t) :: block_count = 0
    type(c_funptr) :: evaluate = c_null_funptr
    type(c_funptr) :: minimize_block = c_null_funptr
    type(c_ptr) :: context = c_null_ptr
    type(c_ptr) :: point = c_null_ptr
  end type

  type, bind(c) :: slalom_constrained
    integer(c_size_t) :: size = 112
    type(c_ptr) :: rhs = c_null_ptr
    integer(c_int64_t) :: objective = 0
    type(c_ptr) :: prior = c_null_ptr
    type(c_ptr) :: lower = c_null_ptr
    type(c_ptr) :: upper = c_null_ptr
    type(c_funptr) :: value = c_null_funptr
    type(c_funptr) :: minimize = c_null_funptr
    type(c_ptr) :: context = c_null_ptr
    integer(c_size_t) :: block_count = 0
    type(c_ptr) :: block_labels = c_null_ptr
    type(c_ptr) :: x = c_null_ptr
    type(c_ptr) :: multipliers = c_null_ptr
    type(c_ptr) :: certificate = c_null_ptr
  end type

  type, bind(c) :: slalom_program
    integer(c_size_t) :: size = 120
    type(c_ptr) :: row_lower = c_null_ptr
    type(c_ptr) :: row_upper = c_null_ptr
    type(c_ptr) :: soft = c_null_ptr
    type(c_ptr) :: linear = c_null_ptr
    type(c_ptr) :: weights = c_null_ptr
    real(c_double) :: constant = 0
    type(c_ptr) :: hessian = c_null_ptr
    type(c_funptr) :: prox = c_null_funptr
    type(c_ptr) :: earlier = c_null_ptr
    type(c_ptr) :: row_error = c_null_ptr
    type(c_ptr) :: dual_residual = c_null_ptr
    type(c_ptr) :: conflict = c_null_ptr
    type(c_ptr) :: conflict_count = c_null_ptr
    type(c_ptr) :: direction = c_null_ptr
  end type

  type, bind(c) :: slalom_operator
    integer(c_size_t) :: size = 136
    type(slalom_matrix) :: dense = slalom_matrix()
    integer(c_size_t) :: rows = 0
    integer(c_size_t) :: columns = 0
    type(c_ptr) :: row_starts = c_null_ptr
    type(c_ptr) :: column_indices = c_null_ptr
    type(c_ptr) :: entries = c_null_ptr
    integer(c_int64_t) :: index_type = 0
    integer(c_int64_t) :: index_base = 0
    type(c_funptr) :: apply = c_null_funptr
    type(c_funptr) :: apply_transpose = c_null_funptr
    type(c_ptr) :: context = c_null_ptr
  end type

  type, bind(c) :: slalom_transport
    integer(c_size_t) :: size = 184
    type(c_ptr) :: source = c_null_ptr
    type(c_ptr) :: target = c_null_ptr
    real(c_double) :: reg = 0
    real(c_double) :: eps = 0
    integer(c_int64_t) :: normalize = 0
    real(c_double) :: source_penalty = 0
    real(c_double) :: target_penalty = 0
    integer(c_int64_t) :: divergence = 0
    type(c_ptr) :: source_potential = c_null_ptr
    type(c_ptr) :: target_potential = c_null_ptr
    type(c_ptr) :: plan = c_null_ptr
    integer(c_size_t) :: plan_row_stride = 0
    integer(c_size_t) :: plan_column_stride = 0
    type(c_ptr) :: values = c_null_ptr
    integer(c_size_t) :: value_count = 0
    type(c_ptr) :: applied = c_null_ptr
    integer(c_int64_t) :: exact = 0
    real(c_double) :: mass = 0
    type(c_ptr) :: entry_rows = c_null_ptr
    type(c_ptr) :: entry_columns = c_null_ptr
    type(c_ptr) :: entry_masses = c_null_ptr
    type(c_ptr) :: entry_count = c_null_ptr
  end type

  interface
    integer(c_int) function slalom_solve_transport(problem, cost, options, report) bind(c)
      import
      type(slalom_transport), intent(in) :: problem
      type(slalom_cost), intent(in) :: cost
      type(slalom_options), intent(in), optional :: options
      type(slalom_report), intent(inout), optional :: report
    end function

    integer(c_int) function slalom_solve_barycenter(problem, cost, options, report) bind(c)
      import
      type(slalom_barycenter), intent(in) :: problem
      type(slalom_cost), intent(in) :: cost(*)
      type(slalom_options), intent(in), optional :: options
      type(slalom_report), intent(inout), optional :: report
    end function

    integer(c_int) function slalom_solve_constrained(problem, matrix, options, report) bind(c)
      import
      type(slalom_constrained), intent(in) :: problem
      type(slalom_operator), intent(in) :: matrix
      type(slalom_options), intent(in), optional :: options
      type(slalom_report), intent(inout), optional :: report
    end function

    integer(c_int) function slalom_solve_program(problem, program, matrix, options, report) bind(c)
      import
      type(slalom_constrained), intent(in) :: problem
      type(slalom_program), intent(in), optional :: program
      type(slalom_operator), intent(in) :: matrix
      type(slalom_options), intent(in), optional :: options
      type(slalom_report), intent(inout), optional :: report
    end function

    subroutine slalom_free_earlier(earlier) bind(c)
      import
      type(c_ptr), value :: earlier
    end subroutine

    integer(c_int) function slalom_parse_model(text, length, model, shape, report) bind(c)
      import
      character(kind=c_char), intent(in) :: text(*)
      integer(c_size_t), value :: length
      type(c_ptr), intent(out) :: model
      integer(c_size_t), intent(out), optional :: shape(2)
      type(slalom_report), intent(inout), optional :: report
    end function

    type(c_ptr) function slalom_model_name(model, of_row, index, length) bind(c)
      import
      type(c_ptr), value :: model
      integer(c_int), value :: of_row
      integer(c_size_t), value :: index
      integer(c_size_t), intent(out) :: length
    end function

    integer(c_int) function slalom_solve_model(model, x, multipliers, options, report) bind(c)
      import
      type(c_ptr), value :: model
      real(c_double), intent(out), optional :: x(*), multipliers(*)
      type(slalom_options), intent(in), optional :: options
      type(slalom_report), intent(inout), optional :: report
    end function

    subroutine slalom_free_model(model) bind(c)
      import
      type(c_ptr), value :: model
    end subroutine

    integer(c_int) function slalom_solve_blocks(problem, options, report) bind(c)
      import
      type(slalom_blocks), intent(in) :: problem
      type(slalom_options), intent(in), optional :: options
      type(slalom_report), intent(inout), optional :: report
    end function
  end interface

contains

  ! Views an array, or a section of one with positive steps, without a copy.
  type(slalom_matrix) function slalom_view(array) result(view)
    real(c_double), pointer, intent(in) :: array(:, :)
    view = slalom_matrix(rows=size(array, 1, c_size_t), columns=size(array, 2, c_size_t))
    if (view%rows == 0 .or. view%columns == 0) return
    view%data = c_loc(array(lbound(array, 1), lbound(array, 2)))
    view%row_stride = distance(min(1_c_size_t, view%rows - 1), 0_c_size_t)
    view%column_stride = distance(0_c_size_t, min(1_c_size_t, view%columns - 1))
  contains
    integer(c_size_t) function distance(down, across)
      integer(c_size_t), intent(in) :: down, across
      type(c_ptr) :: other
      other = c_loc(array(lbound(array, 1) + down, lbound(array, 2) + across))
      distance = (transfer(other, distance) - transfer(view%data, distance)) / c_sizeof(0.0_c_double)
    end function
  end function

  ! A report's message, as a string.
  function slalom_message(report) result(text)
    type(slalom_report), intent(in) :: report
    character(len=:), allocatable :: text
    text = transfer(report%message, repeat(' ', findloc(report%message, c_null_char, 1) - 1))
  end function
end module

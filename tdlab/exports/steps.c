/* The steps of a program in C. An export has copies of the blocks that it needs, and blank lines part the blocks. */

/* A vector is a matrix of one row. Each step writes its result to y, and returns a matrix of that. */
typedef struct {
    const float *at;
    int rows, width;
} matrix;

static matrix view(const float *at, int rows, int width) {
    matrix m;
    m.at = at, m.rows = rows, m.width = width;
    return m;
}

/* By its bits, so that it holds under -ffast-math too. */
static int is_finite(float x) {
    uint32_t bits = 0;
    const unsigned char *from = (const unsigned char *)&x;
    unsigned char *to = (unsigned char *)&bits;
    for (size_t i = 0; i < sizeof bits; i++) to[i] = from[i];
    return (bits & 0x7f800000u) != 0x7f800000u;
}

/* Whether each is finite, and a whole number within its range unless that is empty. */
static int checked(const float *x, int count, const float *ranges) {
    for (int i = 0; i < count; i++) {
        const float low = ranges[i], high = ranges[count + i];
        if (!is_finite(x[i]) || (low <= high && (x[i] < low || x[i] > high || x[i] > floorf(x[i])))) return 0;
    }
    return 1;
}

static void gather(float *y, const float *x, const int32_t *places, int count) {
    for (int i = 0; i < count; i++) y[i] = x[places[i]];
}

static int is_same_text(const char *a, const char *b) {
    while (*a && *a == *b) a++, b++;
    return *a == *b;
}

/* Sixteen outputs at a time, which a compiler can keep in vector registers. */
static matrix product(float *y, matrix x, matrix weight) {
    const int outputs = weight.width, whole = outputs - outputs % 16;
    for (int row = 0; row < x.rows; row++) {
        const float *in = x.at + row * x.width;
        float *out = y + row * outputs;
        for (int first = 0; first < whole; first += 16) {
            float a[4] = {0}, b[4] = {0}, c[4] = {0}, d[4] = {0};
            for (int i = 0; i < x.width; i++) {
                const float *w = weight.at + i * outputs + first;
                for (int k = 0; k < 4; k++) a[k] += in[i] * w[k];
                for (int k = 0; k < 4; k++) b[k] += in[i] * w[4 + k];
                for (int k = 0; k < 4; k++) c[k] += in[i] * w[8 + k];
                for (int k = 0; k < 4; k++) d[k] += in[i] * w[12 + k];
            }
            for (int k = 0; k < 4; k++) {
                out[first + k] = a[k], out[first + 4 + k] = b[k];
                out[first + 8 + k] = c[k], out[first + 12 + k] = d[k];
            }
        }
        for (int first = whole; first < outputs; first++) {
            float sum = 0;
            for (int i = 0; i < x.width; i++) sum += in[i] * weight.at[i * outputs + first];
            out[first] = sum;
        }
    }
    return view(y, x.rows, outputs);
}

static matrix dense(float *y, matrix x, matrix weight, matrix bias) {
    const matrix result = product(y, x, weight);
    for (int row = 0; row < x.rows; row++)
        for (int i = 0; i < bias.width; i++) y[row * bias.width + i] += bias.at[i];
    return result;
}

/* The weights before it have already subtracted the mean. */
static matrix layer_norm(float *y, matrix x, matrix gain, matrix shift) {
    for (int row = 0; row < x.rows; row++) {
        const float *in = x.at + row * x.width;
        float squares = 0;
        for (int i = 0; i < x.width; i++) squares += in[i] * in[i];
        const float factor = 1 / sqrtf(squares / (float)x.width + 1e-5f);
        for (int i = 0; i < x.width; i++) y[row * x.width + i] = in[i] * factor * gain.at[i] + shift.at[i];
    }
    return view(y, x.rows, x.width);
}

/* With no branch to mispredict, and so that NaN stays NaN. */
static matrix relu(float *y, matrix x) {
    for (int i = 0; i < x.rows * x.width; i++) y[i] = 0.5f * (x.at[i] + fabsf(x.at[i]));
    return view(y, x.rows, x.width);
}

static matrix sigmoid(float *y, matrix x) {
    for (int i = 0; i < x.rows * x.width; i++) y[i] = 0.5f + 0.5f * tanhf(0.5f * x.at[i]);
    return view(y, x.rows, x.width);
}

static matrix tanh_of(float *y, matrix x) {
    for (int i = 0; i < x.rows * x.width; i++) y[i] = tanhf(x.at[i]);
    return view(y, x.rows, x.width);
}

/* A single row, or a single column, stands for all. */
static float entry(matrix x, int row, int i) {
    return x.at[(x.rows == 1 ? 0 : row * x.width) + (x.width == 1 ? 0 : i)];
}

static matrix add(float *y, matrix a, matrix b) {
    for (int row = 0; row < a.rows; row++)
        for (int i = 0; i < a.width; i++) y[row * a.width + i] = entry(a, row, i) + entry(b, row, i);
    return view(y, a.rows, a.width);
}

static matrix subtract(float *y, matrix a, matrix b) {
    for (int row = 0; row < a.rows; row++)
        for (int i = 0; i < a.width; i++) y[row * a.width + i] = entry(a, row, i) - entry(b, row, i);
    return view(y, a.rows, a.width);
}

static matrix multiply(float *y, matrix a, matrix b) {
    for (int row = 0; row < a.rows; row++)
        for (int i = 0; i < a.width; i++) y[row * a.width + i] = entry(a, row, i) * entry(b, row, i);
    return view(y, a.rows, a.width);
}

static matrix part(float *y, matrix x, int first, int end) {
    for (int i = first; i < end; i++) y[i - first] = x.at[i];
    return view(y, 1, end - first);
}

/* The vector a goes before each row of b. */
static matrix join(float *y, matrix a, matrix b) {
    const int width = a.width + b.width;
    for (int row = 0; row < b.rows; row++) {
        for (int i = 0; i < a.width; i++) y[row * width + i] = a.at[i];
        for (int i = 0; i < b.width; i++) y[row * width + a.width + i] = b.at[row * b.width + i];
    }
    return view(y, b.rows, width);
}

static matrix stack(float *y, matrix a, matrix b) {
    part(y, a, 0, a.rows * a.width);
    part(y + a.rows * a.width, b, 0, b.rows * b.width);
    return view(y, a.rows + b.rows, a.width);
}

static matrix in_rows(float *y, matrix x, int width) {
    part(y, x, 0, x.rows * x.width);
    return view(y, x.rows * x.width / width, width);
}

static matrix look_up(float *y, matrix table, matrix x, int place) {
    const int row = (int)x.at[place];
    return part(y, table, row * table.width, (row + 1) * table.width);
}

static matrix mean_of_rows(float *y, matrix x) {
    for (int i = 0; i < x.width; i++) y[i] = 0;
    for (int row = 0; row < x.rows; row++)
        for (int i = 0; i < x.width; i++) y[i] += x.at[row * x.width + i] / (float)x.rows;
    return view(y, 1, x.width);
}

/* The mean and the maximum of rows that are not negative, and the logarithm of one more than their number. */
static matrix pooled(float *y, matrix x) {
    float *most = y + x.width;
    mean_of_rows(y, x);
    for (int i = 0; i < x.width; i++) most[i] = 0;
    for (int row = 0; row < x.rows; row++)
        for (int i = 0; i < x.width; i++) most[i] = fmaxf(most[i], x.at[row * x.width + i]);
    most[x.width] = log1pf((float)x.rows);
    return view(y, 1, 2 * x.width + 1);
}

/* The mean of each row's distribution. */
static matrix expectation(float *y, matrix logits, matrix atoms) {
    for (int row = 0; row < logits.rows; row++) {
        const float *in = logits.at + row * logits.width;
        float most = in[0], total = 0, sum = 0;
        for (int i = 1; i < logits.width; i++) most = fmaxf(most, in[i]);
        for (int i = 0; i < logits.width; i++) {
            const float weight = expf(in[i] - most);
            total += weight, sum += weight * atoms.at[i];
        }
        y[row] = sum / total;
    }
    return view(y, logits.rows, 1);
}

/* A row has an action's value and its logit in the log. One that is too far below the best logit ranks last. */
static matrix likely_first(float *y, matrix x, float least) {
    float most = -FLT_MAX, lowest = FLT_MAX;
    for (int row = 0; row < x.rows; row++) most = fmaxf(most, x.at[2 * row + 1]);
    for (int row = 0; row < x.rows; row++)
        if (x.at[2 * row + 1] - most >= least) lowest = fminf(lowest, x.at[2 * row]);
    for (int row = 0; row < x.rows; row++) {
        const float logit = x.at[2 * row + 1] - most;
        y[row] = logit >= least ? x.at[2 * row] : lowest + logit - 1;
    }
    return view(y, x.rows, 1);
}

/* A feature with a size above 0 becomes so many flags, each for whether it equals that one's level. */
static matrix one_hot(float *y, matrix x, const int32_t *sizes, const int32_t *levels) {
    int width = 0;
    for (int i = 0; i < x.width; i++) width += sizes[i] ? sizes[i] : 1;
    for (int row = 0; row < x.rows; row++)
        for (int i = 0, to = 0; i < x.width; i++) {
            const float value = x.at[row * x.width + i];
            if (!sizes[i]) y[row * width + to++] = value;
            for (int k = 0; k < sizes[i]; k++, to++) y[row * width + to] = (int32_t)value == levels[to] ? 1.0f : 0.0f;
        }
    return view(y, x.rows, width);
}

static matrix standardize(float *y, matrix x, const double *mean, matrix scale, matrix limit) {
    for (int row = 0; row < x.rows; row++)
        for (int i = 0; i < x.width; i++) {
            const double value = ((double)x.at[row * x.width + i] - mean[i]) * (double)scale.at[i];
            const double most = (double)limit.at[i];
            y[row * x.width + i] = (float)(value > most ? most : value < -most ? -most : value);
        }
    return view(y, x.rows, x.width);
}

/* The number of the grid's cell. Values beyond the grid are in its outermost cells. */
static matrix cell(float *y, matrix x, const double *low, const double *span, const int32_t *sizes) {
    int32_t number = 0;
    for (int i = 0; i < x.width; i++) {
        const double place = ((double)x.at[i] - low[i]) * sizes[i] / span[i];
        number = number * sizes[i] + (place < 0 ? 0 : place >= sizes[i] ? sizes[i] - 1 : (int32_t)place);
    }
    y[0] = (float)number;
    return view(y, 1, 1);
}

/* The number of the row that equals x, or else the number of rows. */
static matrix find_row(float *y, matrix x, matrix rows) {
    int row = 0;
    for (int i = 0; row < rows.rows && i < x.width;) {
        if (rows.at[row * x.width + i] == x.at[i]) i++;
        else row++, i = 0;
    }
    y[0] = (float)row;
    return view(y, 1, 1);
}

static matrix planned_first(float *y, matrix ranks, matrix plan, int step) {
    for (int i = 0; i < ranks.width; i++) y[i] = ranks.at[i] + ((float)i == plan.at[step] ? (float)ranks.width : 0.0f);
    return view(y, 1, ranks.width);
}

/* A feature's distance from its origin or, if it has a first place in the tables, its category's entry there. */
static matrix tree_inputs(float *y, matrix x, const int32_t *sources, const double *origins, const int32_t *firsts,
                          matrix tables, int count) {
    for (int i = 0; i < count; i++) {
        const double value = (double)x.at[sources[i]] - origins[i];
        y[i] = firsts[i] < 0 ? (float)value : tables.at[firsts[i] + (int32_t)value];
    }
    return view(y, 1, count);
}

/* Each tree goes to a node's second child where its input is above the threshold. A leaf's split is -1. */
static matrix sum_of_leaves(float *y, matrix x, const int32_t *roots, const int32_t *split, matrix threshold,
                            const int32_t *children, matrix value, int count) {
    for (int i = 0; i < value.width; i++) y[i] = 0;
    for (int tree = 0; tree < count; tree++) {
        int32_t node = roots[tree];
        while (split[node] >= 0) node = children[2 * node + (x.at[split[node]] > threshold.at[node])];
        for (int i = 0; i < value.width; i++) y[i] += value.at[node * value.width + i];
    }
    return view(y, 1, value.width);
}

/* The place of the highest legal value from first to end, or -1 if there is none, or one is not finite. */
static int best(const float *values, const unsigned char *legal, int first, int end) {
    int found = -1;
    for (int i = first; i < end; i++) {
        if (!legal[i]) continue;
        if (!is_finite(values[i])) return -1;
        if (found < 0 || values[i] > values[found]) found = i;
    }
    return found;
}

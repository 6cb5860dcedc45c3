#include "report/diagram.h"

#include "base/nanos.h"
#include "predicate/syntax.h"
#include "report/pen.h"
#include "report/witness.h"

enum {
    INDENT = 2,
    CELLS_LEAST = 24,
    CELLS_MOST = 90
};

/* Any other cell is a character of a label. */
enum mark {
    MARK_LINE = 1,
    MARK_BAND,
    MARK_CUT,
    MARK_LEFT,
    MARK_RIGHT,
    MARK_POINT,
    MARK_COUNT
};

static const struct glyph {
    const char *unicode, *ascii;
} glyphs[MARK_COUNT] = {
    [MARK_LINE] = {"─", "-"}, [MARK_BAND] = {"━", "="},  [MARK_CUT] = {"●", "O"},
    [MARK_LEFT] = {"└", "|"}, [MARK_RIGHT] = {"┘", "|"}, [MARK_POINT] = {"╵", "^"},
};

struct canvas {
    const struct printer *printer;
    const struct result *result;
    struct witness_bounds bounds;
    __int128 from_ns, length_ns;
    int cells;
};

static const char *glyph(const struct printer *printer, enum mark mark)
{
    return printer->ascii ? glyphs[mark].ascii : glyphs[mark].unicode;
}

/* -1 and `cells` stand for everything beyond the edges. */
static int cell_at(const struct canvas *canvas, int64_t time_ns)
{
    __int128 offset_ns = time_ns - canvas->from_ns;

    if (offset_ns < 0)
        return -1;
    return offset_ns >= canvas->length_ns ? canvas->cells
                                          : (int)(offset_ns * canvas->cells / canvas->length_ns);
}

struct band {
    int64_t from_ns, to_ns;
};

static bool alters(const struct change *change, const struct witness_value *value)
{
    return change->variable == value->variable && !value->previous &&
           (!change->key || (value->key && change->key == string_code(value->key))) &&
           change->value != (value->text ? string_code(value->text) : value->value);
}

/* How long the process is known to have had the values that it has in the snapshot. */
static struct band band_of(const struct result *result, uint32_t process)
{
    const struct witness_state *state = &result->finding->states[process];
    struct band band = {TIME_MIN, state->last_ns};

    for (size_t i = 0; i < state->value_count; i++)
        if (state->values[i].since_ns > band.from_ns)
            band.from_ns = state->values[i].since_ns;
    for (size_t i = 0; i < result->change_count; i++) {
        const struct change *change = &result->changes[i];

        if (change->process != process || change->index <= state->events)
            continue;
        band.to_ns = time_sub(change->at_ns, 1);
        for (size_t j = 0; j < state->value_count; j++)
            if (alters(change, &state->values[j]))
                return band;
    }
    return band;
}

/* The middle of the picture is the gap that skew has to bridge or, if there is none, the overlap. */
static void choose_span(struct canvas *canvas, const struct cast *cast)
{
    int64_t at_ns = canvas->bounds.latest_first_ns;
    int64_t skew_ns = witness_skew(&canvas->bounds);
    int64_t core_ns = skew_ns ?: TIME_MAX;

    for (size_t i = 0; i < cast->process_count && !skew_ns; i++) {
        struct band band = band_of(canvas->result, cast->processes[i]);

        if (band.to_ns != TIME_MAX && time_sub(band.to_ns, at_ns) < core_ns)
            core_ns = time_add(time_sub(band.to_ns, at_ns), 1);
    }
    for (size_t i = 0; i < cast->process_count && core_ns == TIME_MAX; i++) {
        struct band band = band_of(canvas->result, cast->processes[i]);

        if (band.from_ns != TIME_MIN && band.from_ns < at_ns)
            core_ns = time_sub(at_ns, band.from_ns);
    }
    if (core_ns < 1 || (core_ns == TIME_MAX && !skew_ns))
        core_ns = 1;
    canvas->from_ns = at_ns - (__int128)core_ns * (skew_ns ? 3 : 2);
    canvas->length_ns = (__int128)core_ns * 5;
}

static enum style style_of(const struct canvas *canvas, char cell, enum style label)
{
    if (cell == MARK_BAND)
        return witness_skew(&canvas->bounds) ? STYLE_WARY : STYLE_BAD;
    return cell == MARK_CUT ? STYLE_STRONG : cell < MARK_COUNT ? STYLE_FAINT : label;
}

static void put_row(const struct canvas *canvas, struct pen *pen, const char *row, enum style label)
{
    while (*row) {
        char run[CELLS_MOST * sizeof("━")] = "";
        enum style style = style_of(canvas, *row, label);

        for (char *end = run; *row && style_of(canvas, *row, label) == style; row++)
            end = stpcpy(end, *row < MARK_COUNT ? glyph(canvas->printer, *row) : (char[]){*row, 0});
        pen_put(pen, style, "%s", run);
    }
    pen_end(pen);
}

/* A label stays on its own side of the cut, and moves away from it to find room. */
static void put_label(const struct canvas *canvas, char *row, int cut, int64_t time_ns, bool in_snapshot,
                      char letter, size_t number)
{
    int cell = cell_at(canvas, time_ns);

    if (cell < 0)
        return;
    if (in_snapshot ? cell > cut - 2 : cell <= cut)
        cell = in_snapshot ? cut - 2 : cut + 1;
    for (; cell >= 0 && cell + 1 < canvas->cells; cell += in_snapshot ? -1 : 1) {
        if (row[cell] <= MARK_BAND && row[cell + 1] <= MARK_BAND) {
            row[cell] = letter;
            row[cell + 1] = (char)('0' + number);
            return;
        }
    }
}

/* Returns whether it has a label. */
static bool draw_lane(const struct canvas *canvas, const struct cast *cast, uint32_t process)
{
    const struct witness_state *state = &canvas->result->finding->states[process];
    struct band band = band_of(canvas->result, process);
    int cut = cell_at(canvas, witness_cut_ns(state, &canvas->bounds));
    int from = cell_at(canvas, band.from_ns);
    int to = cell_at(canvas, band.to_ns);
    char row[CELLS_MOST + 1] = "";

    for (int cell = 0; cell < canvas->cells; cell++)
        row[cell] = cell == cut ? MARK_CUT : cell >= from && cell <= to ? MARK_BAND : MARK_LINE;
    /* Nearest to the cut first, so that labels which have to move keep their order. */
    for (size_t i = 0; i < 2 * cast->message_count; i++) {
        bool in_snapshot = i < cast->message_count;
        size_t number = in_snapshot ? cast->message_count - i : i - cast->message_count + 1;
        const struct exchange *message = cast->messages[number - 1];

        if (message->sender == process && (message->send_index <= state->events) == in_snapshot)
            put_label(canvas, row, cut, message->sent_ns, in_snapshot, 's', number);
        if (message->receiver == process && (message->receive_index <= state->events) == in_snapshot)
            put_label(canvas, row, cut, message->received_ns, in_snapshot, 'r', number);
    }

    struct pen pen = pen_start(canvas->printer, INDENT, INDENT);

    pen_put_cell(&pen, STYLE_STRONG, catalog_process_name(canvas->printer->catalog, process),
                 cast->name_columns);
    pen_put(&pen, STYLE_PLAIN, "  ");
    put_row(canvas, &pen, row, STYLE_MESSAGE);
    return strpbrk(row, "sr");
}

static void draw_ruler(const struct canvas *canvas, const struct cast *cast)
{
    int64_t skew_ns = witness_skew(&canvas->bounds);
    int left = cell_at(canvas, time_sub(canvas->bounds.latest_first_ns, skew_ns));
    int right = cell_at(canvas, canvas->bounds.latest_first_ns);
    char row[CELLS_MOST + 1] = "";

    for (int cell = 0; cell < right; cell++)
        row[cell] = cell < left ? ' ' : cell == left ? MARK_LEFT : MARK_LINE;
    snprintf(row + right, (size_t)(canvas->cells - right) + 1, "%c %.*s", skew_ns ? MARK_RIGHT : MARK_POINT,
             CELLS_LEAST, skew_ns ? duration_text(skew_ns).text : "at once");

    struct pen pen = pen_start(canvas->printer, INDENT + cast->name_columns + 2, INDENT);

    put_row(canvas, &pen, row, STYLE_PLAIN);
}

bool diagram_draw(const struct printer *printer, const struct result *result, const struct cast *cast)
{
    int cells = (int)printer->columns - INDENT - (int)cast->name_columns - 4;
    struct canvas canvas = {printer, result, witness_bounds(result->finding),
                            .cells = cells < CELLS_MOST ? cells : CELLS_MOST};
    bool labelled = false;

    if (cells < CELLS_LEAST || !cast->process_count || canvas.bounds.latest == ID_NONE)
        return false;
    choose_span(&canvas, cast);
    fputc('\n', printer->out);
    for (size_t i = 0; i < cast->process_count; i++)
        labelled |= draw_lane(&canvas, cast, cast->processes[i]);
    draw_ruler(&canvas, cast);

    struct pen pen = pen_start(printer, INDENT + cast->name_columns + 2, INDENT + cast->name_columns + 2);

    pen_put(&pen, STYLE_FAINT, "%s these values  %s the snapshot%s  (%s across)", glyph(printer, MARK_BAND),
            glyph(printer, MARK_CUT), labelled ? "  s send  r receive" : "",
            duration_text(canvas.length_ns < TIME_MAX ? (int64_t)canvas.length_ns : TIME_MAX).text);
    pen_end(&pen);
    return true;
}

/* What one trace line means. The keys of the exchange form are read strictly. The keys that only `dump` adds
 * are passed over when they hold something else, as other programs may use those words in their own way. */
#include "base/nanos.h"
#include "trace/lines/scalars.h"
#include "trace/lines/table.h"

/* The commonest come first. */
enum key {
    KEY_PROC,
    KEY_T,
    KEY_HLC,
    KEY_SET,
    KEY_SEND,
    KEY_RECV,
    KEY_START,
    KEY_END,
    KEY_EXIT,
    KEY_LOST,
    KEY_SINCE,
    KEY_VAR,
    KEY_VALUE,
    KEY_FROM,
    KEY_TO,
    KEY_SENDER,
    KEY_SENT,
    KEY_RECEIVED,
    KEY_SITE,
    KEY_ASSUMED,
    KEY_PID,
    KEY_COMMAND,
    KEY_HOST,
    KEY_DECLARES,
    KEY_SILENT,
    KEY_DOUBTS,
    KEY_CAUSE,
    KEY_TEXT,
    KEY_COUNT
};

static const char key_names[KEY_COUNT][16] = {
    [KEY_PROC] = "proc",     [KEY_T] = "t",
    [KEY_HLC] = "hlc",       [KEY_SET] = "set",
    [KEY_SEND] = "send",     [KEY_RECV] = "recv",
    [KEY_START] = "start",   [KEY_END] = "end",
    [KEY_EXIT] = "exit",     [KEY_LOST] = "lost",
    [KEY_SINCE] = "since",   [KEY_VAR] = "var",
    [KEY_VALUE] = "value",   [KEY_FROM] = "from",
    [KEY_TO] = "to",         [KEY_SENDER] = "sender",
    [KEY_SENT] = "sent",     [KEY_RECEIVED] = "received",
    [KEY_SITE] = "site",     [KEY_ASSUMED] = "assumed",
    [KEY_PID] = "pid",       [KEY_COMMAND] = "command",
    [KEY_SILENT] = "silent", [KEY_DECLARES] = "declares",
    [KEY_DOUBTS] = "doubts", [KEY_CAUSE] = "cause",
    [KEY_TEXT] = "text",     [KEY_HOST] = "host",
};

/* The members of an object by key. One that is null counts as absent. */
struct members {
    uint32_t given; /* a bit for each key */
    const struct json *of[KEY_COUNT];
};

static const struct json *member(const struct members *members, enum key key)
{
    return members->given >> key & 1 ? members->of[key] : NULL;
}

bool table_key_is_event(const char *name)
{
    for (enum key key = 0; key <= KEY_LOST; key++)
        if (!strcmp(name, key_names[key]))
            return true;
    return false;
}

/* Only so many, as a writer's own keys and hosts may be countless. */
static void remember(struct names *names, struct json_text name)
{
    if (names->texts.count < CATALOG_RECORDERS_MAX)
        names_add(names, name.chars, strlen(name.chars));
}

/* KEY_COUNT if it is none of ours. */
static enum key key_named(struct json_text name)
{
    enum key key = 0;
    uint64_t word;

    if (!name.length || name.length > sizeof(word) || !name.chars[name.length - 1])
        return KEY_COUNT;
    memcpy(&word, name.chars, sizeof(word));
    word = htole64(le64toh(word) & (UINT64_MAX >> 8 * (sizeof(word) - name.length)));
    while (key < KEY_COUNT && memcmp(&word, key_names[key], sizeof(word)))
        key++;
    return key;
}

static int find_members(struct table *table, const struct json *object, struct members *members,
                        struct error *error)
{
    members->given = 0;
    for (const struct json *each = NULL; json_next(object, &each);) {
        if (each->key.length >= sizeof(key_names[0]) || each->kind == JSON_NULL)
            continue;

        enum key key = key_named(each->key);

        if (key == KEY_COUNT) {
            remember(&table->unknown_keys, each->key);
            continue;
        }
        if (member(members, key) && key <= KEY_LOST)
            return error_set(error, EINVAL, "'%s' is given twice; one line is one event", key_names[key]);
        members->given |= 1U << key;
        members->of[key] = each;
    }
    return 0;
}

static bool is(const struct json *json, enum json_kind kind)
{
    return json && json->kind == kind;
}

static bool is_name(const struct json *json)
{
    struct error ignored;

    return is(json, JSON_STRING) && !scalar_check_name(json->text, "", &ignored);
}

static int add_process(struct table *table, const struct members *line, struct json_text name,
                       struct error *error)
{
    struct process details = {0};
    int64_t pid;

    if (is_name(member(line, KEY_COMMAND)))
        details.command = member(line, KEY_COMMAND)->text.chars;
    if (member(line, KEY_PID) && !scalar_integer(member(line, KEY_PID), "pid", &pid, error) && pid > 0 &&
        pid <= INT32_MAX)
        details.pid = (uint32_t)pid;
    return table_process(table, name, &details, error);
}

static int read_process(struct table *table, const struct members *line, enum key key, struct error *error)
{
    struct scalar_name name;

    if (!member(line, key))
        return error_set(error, EINVAL, "the line has no '%s', which names its process", key_names[key]);
    if (scalar_name(member(line, key), key_names[key], &name, error))
        return -EINVAL;
    if (key == KEY_PROC && (member(line, KEY_COMMAND) || member(line, KEY_PID)))
        return add_process(table, line, name.text, error);
    return table_process(table, name.text, NULL, error);
}

static int read_declarations(struct table *table, uint32_t process, const struct json *names,
                             struct error *error)
{
    if (!is(names, JSON_ARRAY))
        return 0;
    for (const struct json *name = NULL; json_next(names, &name);)
        if (is_name(name) && table_variable(table, process, name->text, error) < 0)
            return -E2BIG;
    return 0;
}

/* Processes that have no event, with the variables that they declare. */
static int read_silent(struct table *table, const struct json *processes, struct error *error)
{
    for (const struct json *entry = NULL; json_next(processes, &entry);) {
        if (entry->kind != JSON_ARRAY || scalar_check_name(entry->key, "silent", error))
            continue;

        int process = table_process(table, entry->key, NULL, error);

        if (process < 0 || read_declarations(table, (uint32_t)process, entry, error))
            return -EINVAL;
    }
    return 0;
}

/* A cause from a later release still counts, as damage. */
static int read_doubt(struct table *table, const struct json *object, struct error *error)
{
    struct members members;

    if (object->kind != JSON_OBJECT || find_members(table, object, &members, error) ||
        !is_name(member(&members, KEY_CAUSE)))
        return 0;

    const char *cause = member(&members, KEY_CAUSE)->text.chars;
    struct doubt doubt =
        doubt_make(DOUBT_DAMAGED, ID_NONE, TIME_MIN, TIME_MAX, "%s",
                   is_name(member(&members, KEY_TEXT)) ? member(&members, KEY_TEXT)->text.chars : cause);

    for (enum doubt_cause known = 0; known < DOUBT_CAUSE_COUNT; known++)
        if (!strcmp(cause, doubt_cause_name(known)))
            doubt.cause = known;
    if ((member(&members, KEY_FROM) &&
         scalar_time(member(&members, KEY_FROM), "from", &doubt.from_ns, error)) ||
        (member(&members, KEY_TO) && scalar_time(member(&members, KEY_TO), "to", &doubt.to_ns, error)))
        return -EINVAL;
    if (doubt.from_ns > doubt.to_ns)
        return error_set(error, EINVAL, "a doubt's 'from' is after its 'to'");
    if (member(&members, KEY_PROC)) {
        int process = read_process(table, &members, KEY_PROC, error);

        if (process < 0)
            return process;
        doubt.process = (uint32_t)process;
    }
    ARRAY_PUSH(table->doubts, doubt);
    return 0;
}

static int read_details(struct table *table, const struct members *line, struct row *row, struct error *error)
{
    bool assumed = is(member(line, KEY_ASSUMED), JSON_TRUE);

    if (row->assignment_count && (is_name(member(line, KEY_SITE)) || assumed)) {
        struct site site = {is_name(member(line, KEY_SITE)) ? member(line, KEY_SITE)->text.chars
                                                            : "an assumption",
                            NULL, assumed};
        int id = catalog_add_site(table->catalog, &site, error);

        if (id < 0)
            return id;
        row->site = (uint32_t)id;
    }
    if (is_name(member(line, KEY_HOST)))
        remember(&table->hosts, member(line, KEY_HOST)->text);
    if (is(member(line, KEY_SILENT), JSON_OBJECT) && read_silent(table, member(line, KEY_SILENT), error))
        return -EINVAL;
    if (is(member(line, KEY_DOUBTS), JSON_ARRAY))
        for (const struct json *doubt = NULL; json_next(member(line, KEY_DOUBTS), &doubt);)
            if (read_doubt(table, doubt, error))
                return -EINVAL;
    return read_declarations(table, row->process, member(line, KEY_DECLARES), error);
}

static int read_assignments(struct table *table, const struct json *set, struct row *row, struct error *error)
{
    if (set_read(&table->set, table->catalog, row->process, set, error))
        return -EINVAL;
    row->assignments = table->set.assignments.items;
    row->assignment_count = (uint16_t)table->set.assignments.count;
    return 0;
}

static int read_mark(const struct members *line, enum key key, enum event_flag flag, struct row *row,
                     struct error *error)
{
    int64_t value = 0;

    if (member(line, key) &&
        (scalar_value(member(line, key), key_names[key], &value, error) || value < 0 || value > 1))
        return error_set(error, EINVAL, "'%s' must be true or false", key_names[key]);
    row->flags |= value ? flag : 0;
    return 0;
}

static int read_loss(const struct members *line, struct row *row, struct error *error)
{
    struct loss loss = {.since_ns = TIME_MAX};
    int64_t count;

    if (scalar_value(member(line, KEY_LOST), "lost", &count, error) || count < 0)
        return error_set(error, EINVAL, "'lost' must be the number of events that were lost");
    if (!count)
        return 0;
    if (member(line, KEY_SINCE) && scalar_time(member(line, KEY_SINCE), "since", &loss.since_ns, error))
        return -EINVAL;
    loss.count = (uint64_t)count;
    row->flags |= EVENT_LOST;
    row->loss = loss;
    return 0;
}

/* What is under the keys from KEY_START on. */
static int read_rarities(struct table *table, const struct members *line, struct row *row,
                         struct error *error)
{
    if ((member(line, KEY_LOST) && read_loss(line, row, error)) ||
        read_mark(line, KEY_START, EVENT_START, row, error) ||
        read_mark(line, KEY_END, EVENT_END, row, error) || read_mark(line, KEY_EXIT, EVENT_EXIT, row, error))
        return -EINVAL;
    return read_details(table, line, row, error);
}

static int read_event(struct table *table, const struct members *line, struct row *row, struct error *error)
{
    struct scalar_name send, receive;

    row->flags = (member(line, KEY_T) ? EVENT_HAS_T : 0) | (member(line, KEY_HLC) ? EVENT_HAS_HLC : 0);
    if (!row->flags)
        return error_set(error, EINVAL, "the line has no time; give it 't' or 'hlc'");
    if ((member(line, KEY_T) && scalar_time(member(line, KEY_T), "t", &row->t_ns, error)) ||
        (member(line, KEY_HLC) && scalar_stamp(member(line, KEY_HLC), "hlc", &row->hlc, error)) ||
        (member(line, KEY_SET) && read_assignments(table, member(line, KEY_SET), row, error)) ||
        (line->given >> KEY_START && read_rarities(table, line, row, error)) ||
        (member(line, KEY_SEND) && scalar_name(member(line, KEY_SEND), "send", &send, error)) ||
        (member(line, KEY_RECV) && scalar_name(member(line, KEY_RECV), "recv", &receive, error)))
        return -EINVAL;
    if (member(line, KEY_SEND)) {
        row->flags |= EVENT_SEND;
        row->send = send.text;
    }
    if (member(line, KEY_RECV)) {
        row->flags |= EVENT_RECEIVE;
        row->receive = receive.text;
    }
    table_add_row(table, row);
    return 0;
}

static int read_interval(struct table *table, const struct members *line, const struct row *row,
                         struct error *error)
{
    struct interval interval = {.process = row->process, .place = row->place};
    struct scalar_name name;

    if (!member(line, KEY_VAR) || !member(line, KEY_VALUE) || !member(line, KEY_FROM) ||
        !member(line, KEY_TO))
        return error_set(error, EINVAL, "a report of a variable needs 'var', 'value', 'from' and 'to'");
    if (scalar_name(member(line, KEY_VAR), "var", &name, error) ||
        scalar_value(member(line, KEY_VALUE), "value", &interval.held.value, error) ||
        scalar_stamp(member(line, KEY_FROM), "from", &interval.from, error) ||
        scalar_stamp(member(line, KEY_TO), "to", &interval.to, error))
        return -EINVAL;
    if (stamp_before(interval.to, interval.from))
        return error_set(error, EINVAL, "the report's 'from' is after its 'to'");

    int variable = table_variable(table, row->process, name.text, error);

    if (variable < 0)
        return variable;
    interval.held.variable = (uint32_t)variable;
    catalog_add_kinds(table->catalog, interval.held.variable, VARIABLE_PLAIN);
    if (stamp_before(interval.from, interval.to))
        ARRAY_PUSH(table->intervals, interval);
    return 0;
}

static int read_delivery(struct table *table, const struct members *line, const struct row *row,
                         struct error *error)
{
    struct delivery delivery = {.receiver = row->process, .place = row->place};

    if (!member(line, KEY_SENDER) || !member(line, KEY_SENT) || !member(line, KEY_RECEIVED))
        return error_set(error, EINVAL, "a report of a message needs 'sender', 'sent' and 'received'");

    int sender = read_process(table, line, KEY_SENDER, error);

    if (sender < 0 || scalar_stamp(member(line, KEY_SENT), "sent", &delivery.sent, error) ||
        scalar_stamp(member(line, KEY_RECEIVED), "received", &delivery.received, error))
        return -EINVAL;
    delivery.sender = (uint32_t)sender;
    ARRAY_PUSH(table->deliveries, delivery);
    return 0;
}

int table_add_line(struct table *table, const struct json *object, struct place place, struct error *error)
{
    struct members line;
    int process =
        find_members(table, object, &line, error) ? -EINVAL : read_process(table, &line, KEY_PROC, error);

    if (process < 0)
        return process;
    if (table->row_count >= INT32_MAX)
        return error_set(error, E2BIG, "more than %d events, which is the limit for lines", INT32_MAX);

    /* On a line with a time, words like "sender" and "from" are the writer's own unless they hold stamps. */
    struct row *row = table_begin_row(table, (uint32_t)process, place);
    bool timed = member(&line, KEY_T) || member(&line, KEY_HLC);
    bool acts = member(&line, KEY_SET) || member(&line, KEY_SEND) || member(&line, KEY_RECV);

    if (member(&line, KEY_VAR) && !acts && (!timed || is(member(&line, KEY_FROM), JSON_ARRAY)))
        return read_interval(table, &line, row, error);
    if (member(&line, KEY_SENDER) && !acts && (!timed || is(member(&line, KEY_SENT), JSON_ARRAY)))
        return read_delivery(table, &line, row, error);
    /* A report that lacks its first key is told so, and not that it lacks a time. */
    if (!timed && !acts && member(&line, KEY_VALUE) && member(&line, KEY_FROM))
        return read_interval(table, &line, row, error);
    if (!timed && !acts && member(&line, KEY_SENT) && member(&line, KEY_RECEIVED))
        return read_delivery(table, &line, row, error);
    return read_event(table, &line, row, error);
}

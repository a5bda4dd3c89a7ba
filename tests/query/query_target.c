#include "tests/query/query_target.h"

#include "common/base/assert.h"
#include "common/base/memory.h"
#include "ctl/query/data/lookup.h"
#include "ctl/query/language/assignments.h"
#include "ctl/query/language/pairs.h"
#include "ctl/query/language/procedure_file.h"
#include "ctl/query/language/procedure_text.h"
#include "ctl/query/language/terms.h"
#include "ctl/query/report/reporting.h"

enum {
    ROWS = 6,
    ITEMS = 11
};

struct world {
    struct bytes input;
    struct charset charset;
    struct item items[ITEMS];
    struct field fields[2][ITEMS];
    struct path path;
    struct index index;
    struct data_set sets[2];
    struct database database;
    struct databases databases;
    struct console console;
    struct listing listing;
    struct fault fault;
    struct joining joining; /* whose sets REPORT uses */
    enum table_format format;
};

/* A master M and a detail D, which have the same items, one of each type. */
static void create_database(struct world *world)
{
    static const struct item items[ITEMS] = {
        {"K", 1, 'X', ITEM_TEXT, 4, 1},     {"U", 2, 'U', ITEM_TEXT, 6, 1},
        {"I", 3, 'I', ITEM_SIGNED, 8, 1},   {"J", 4, 'J', ITEM_SIGNED, 2, 3},
        {"N", 5, 'K', ITEM_UNSIGNED, 4, 1}, {"E", 6, 'E', ITEM_FLOAT, 4, 1},
        {"L", 7, 'R', ITEM_FLOAT, 8, 1},    {"P", 8, 'P', ITEM_PACKED, 22, 1},
        {"Z", 9, 'Z', ITEM_ZONED, 3, 1},    {"B", 10, 'B', ITEM_BINARY, 2, 1},
        {"W", 11, 'I', ITEM_SIGNED, 20, 1}};
    memcpy(world->items, items, sizeof items);
    for (int i = 0; i < 2; i++) {
        struct data_set *set = &world->sets[i];
        *set = (struct data_set){&world->database,           {"MD"[i]},           i + 1, "MD"[i],
                                 .fields = world->fields[i], .field_count = ITEMS};
        for (size_t k = 0; k < ITEMS; k++) {
            set->fields[k] = (struct field){&world->items[k], set->entry_size};
            set->entry_size += items[k].size * items[k].count;
        }
    }
    world->fields[0][0].is_key = world->fields[0][0].has_btree = world->fields[1][0].is_search =
        true;
    world->path = (struct path){&world->sets[0], &world->items[0]};
    world->index = (struct index){"BY-Z", 12, {&world->items[8]}, 1, 0, 3, .skips_empty = true};
    world->sets[1].paths = &world->path;
    world->sets[1].indexes = &world->index;
    world->sets[1].path_count = world->sets[1].index_count = 1;
    world->database =
        (struct database){"DB",
                          .properties = {.btree_mode = 1, .wildcard = '@', .ciupdate = 1},
                          .charset = &world->charset,
                          .items = world->items,
                          .item_count = ITEMS,
                          .sets = world->sets,
                          .set_count = 2};
    world->databases.open[0] = &world->database;
}

/* Half of the rows are zero, and so valid in every type. The others have the input's bytes. */
static uint8_t *make_row(const struct world *world, const struct compound *compound, size_t number)
{
    size_t size = compound_measure_row(compound);
    uint8_t *row = memory_allocate(size, 1);
    for (size_t i = 0; number >= ROWS / 2 && i < size; i++) {
        row[i] = world->input.data[(i * number) % world->input.size];
    }
    for (uint32_t part = 0; part < compound->count; part++) {
        bytes_store_le32(row + part * sizeof part, part == 0 || number % 2);
    }
    return row;
}

static bool run_condition(struct world *world, const struct naming *naming, struct joining *joining)
{
    struct condition *condition = memory_allocate(1, sizeof *condition);
    uint64_t limit;
    bool ok = terms_parse_limit(naming->lexer, &limit);
    if (ok && joining->compound.count == 0 && lexer_take_keyword(naming->lexer, "CHAIN")) {
        ok = terms_parse_chain(naming, joining, condition);
    } else {
        ok = ok && terms_parse(naming, false, condition);
    }
    ok = ok && terms_expect_end(naming->lexer);
    for (size_t i = 0; ok && i < ROWS; i++) {
        uint8_t *row = make_row(world, &joining->compound, i);
        struct lookup_plan plan;
        lookup_make_plan(condition, joining->compound.parts[0].set, 0, &plan);
        condition_test(condition, row, UINT64_MAX);
        free(plan.lookups);
        free(row);
    }
    condition_free(condition);
    free(condition);
    return ok;
}

static bool run_report(struct world *world, const struct naming *naming)
{
    struct statements *statements = statements_parse(naming, true);
    if (!statements) {
        return false;
    }
    struct work work = {&world->databases, &world->console, 1 << 20};
    struct printout printout = {naming->compound, .work = &work, &world->listing, world->format};
    struct reporting *reporting =
        reporting_create(statements, &printout, language_get(world->format));
    for (size_t i = 0; i < ROWS; i++) {
        uint8_t *row = make_row(world, naming->compound, i);
        CHECK(reporting_add_row(reporting, row, &world->fault.error));
        free(row);
    }
    reporting_print(reporting, &world->fault.error);
    reporting_destroy(reporting);
    statements_destroy(statements);
    return true;
}

static bool run_alter(struct world *world)
{
    struct buffer text = {0};
    struct buffer command = {0};
    bool ok = procedure_text_ask(&world->console, &text, &world->fault.error) &&
              procedure_text_alter(&world->console, &text, &world->fault);
    procedure_text_join(&text, ' ', &command);
    buffer_free(&text);
    buffer_free(&command);
    return ok;
}

static bool run_command(struct world *world, struct lexer *lexer)
{
    struct joining *joining = memory_allocate(1, sizeof *joining);
    struct naming naming = {lexer, &world->databases, &world->console, &joining->compound};
    bool ok = false;
    if (lexer_take_keyword(lexer, "F[IND]")) {
        ok = run_condition(world, &naming, joining);
    } else if (lexer_take_keyword(lexer, "J[OIN]")) {
        ok = pairs_parse(&naming, joining);
        if (ok) {
            world->joining = *joining;
        }
    } else if (lexer_take_keyword(lexer, "MU[LTIFIND]")) {
        *joining = world->joining;
        ok = run_condition(world, &naming, joining);
    } else if (lexer_take_keyword(lexer, "R[EPORT]")) {
        *joining = world->joining;
        ok = run_report(world, &naming);
    } else if (lexer_take_keyword(lexer, "REPL[ACE]")) {
        struct assignments *assignments = memory_allocate(1, sizeof *assignments);
        compound_add_part(&joining->compound, &world->sets[1], "D");
        ok = assignments_parse(&naming, true, assignments);
        free(assignments);
    } else if (lexer_take_keyword(lexer, "AL[TER]")) {
        ok = run_alter(world);
    } else if (lexer_take_keyword(lexer, "FORMAT")) {
        world->format = (world->format + 1) % (TABLE_JSON + 1);
    }
    free(joining);
    return ok;
}

static void parse_as_procedure_file(struct bytes input)
{
    struct buffer text = {0};
    struct procedure_file file = {0};
    struct error error;
    buffer_append(&text, input);
    procedure_file_parse(buffer_get_text(&text), &file, &error);
    procedure_file_free(&file);
    buffer_free(&text);
}

int query_target_run(struct bytes input)
{
    if (input.size == 0) {
        return 0;
    }
    parse_as_procedure_file(input);
    struct world *world = memory_allocate(1, sizeof *world);
    struct error *error = &world->fault.error;
    world->input = input;
    CHECK(charset_load(&world->charset, input.size % 2 ? "utf8" : "iso88591", error));
    create_database(world);
    compound_add_part(&world->joining.compound, &world->sets[1], "D");
    FILE *nowhere = fopen("/dev/null", "we");
    world->console = (struct console){world->charset, nowhere, nowhere};
    world->console.input = (struct script){fmemopen((void *)input.data, input.size, "r"),
                                           memory_format_text("input"), .charset = &world->charset};
    world->listing = (struct listing){&world->console, nowhere};
    struct buffer line = {0};
    int accepted = 0;
    while (console_read(&world->console, CONSOLE_COMMAND, ">", &line, error) == SCRIPT_LINE) {
        struct lexer lexer = lexer_start(buffer_get_text(&line), &world->fault);
        accepted += run_command(world, &lexer);
        console_peek_answer(&world->console);
        console_report_fault(&world->console, &world->fault);
    }
    buffer_free(&line);
    script_close(&world->console.input);
    fclose(nowhere);
    free(world);
    return accepted;
}

/* The same random entries in data sets and in native tables must answer all queries alike. */
#include "tests/fdw/private_postgres.h"

enum {
    OWNERS = 40,
    FACTS = 600,
    QUERIES = 600
};

#define PICK(random, list) ((list)[random_below(random, COUNT_OF(list))])

static const char schema[] =
    "BEGIN DATA BASE MIX; ITEMS: OWNER, D; CODE, X4; ZONE, Z4; SMALL, I2; BIG, I8; WORD, K2;"
    "COUNTER, K8; PRICE, P8; HUGE, P28; DEBT, Z20; RATIO, E4; MEASURE, E8; NAME, X6; TOWN, X6;"
    "NOTE, X4; RAW, B2; MONTHS, 2I2; TAGS, 2X4; SUMS, 2P8;"
    "IITEMS: BY-NAME = NAME:2, SMALL; BY-TOWN = TOWN:2.2; BY-NOTE (EMPTY) = NOTE:2;"
    "BY-PRICE (EMPTY) = PRICE; BY-SMALL = SMALL, NAME; BY-BIG = BIG; BY-WORD = WORD;"
    "BY-COUNTER = COUNTER; BY-HUGE = HUGE; BY-DEBT (EMPTY) = DEBT; BY-RATIO = RATIO;"
    "BY-MEASURE = MEASURE; BY-RAW = RAW;"
    "SETS: N: OWNERS, M (/0); E: OWNER (1), NAME; N: CODES, A (/0); E: CODE (1);"
    "N: ZONES, A (/0); E: ZONE (1);"
    "N: FACTS, D (/0); E: OWNER (OWNERS), CODE (CODES), ZONE (ZONES (SMALL)), SMALL, BIG, WORD,"
    "COUNTER, PRICE, HUGE, DEBT, RATIO, MEASURE, NAME, TOWN, NOTE, RAW, MONTHS, TAGS, SUMS;"
    "I: BY-NAME / german@fold, BY-TOWN, BY-NOTE, BY-PRICE, BY-SMALL, BY-BIG, BY-WORD, BY-COUNTER,"
    "BY-HUGE, BY-DEBT, BY-RATIO, BY-MEASURE, BY-RAW; END.";

enum kind {
    KIND_OWNER,
    KIND_INTEGER,
    KIND_PACKED,
    KIND_ZONED,
    KIND_FLOAT,
    KIND_TEXT,
    KIND_BYTES
};

static const struct sample_column {
    const char *name;
    const char *type;
    enum kind kind;
    int size;            /* the characters of a text, or the scale of a number */
    const char *ends[2]; /* of a number's range */
    int count;           /* of an array's elements, or 0 */
} columns[] = {
    {"owner", "int", KIND_OWNER},
    {"code", "text", KIND_TEXT, 4},
    {"zone", "numeric", KIND_ZONED, 0, {"-9999", "9999"}},
    {"small", "smallint", KIND_INTEGER, 0, {"-32768", "32767"}},
    {"big", "bigint", KIND_INTEGER, 0, {"-9223372036854775808", "9223372036854775807"}},
    {"word", "int", KIND_INTEGER, 0, {"0", "65535"}},
    {"counter", "numeric", KIND_INTEGER, 0, {"0", "18446744073709551615"}},
    {"price", "numeric", KIND_PACKED, 2, {"-9999999", "9999999"}},
    {"huge", "numeric", KIND_PACKED, 3, {"-999999999999999999999999999", "10000000000000000000"}},
    {"debt", "numeric", KIND_ZONED, 0, {"-99999999999999999999", "99999999999999999999"}},
    {"ratio", "real", KIND_FLOAT, 4},
    {"measure", "float8", KIND_FLOAT, 8},
    {"name", "text", KIND_TEXT, 6},
    {"town", "text", KIND_TEXT, 6},
    {"note", "text", KIND_TEXT, 4},
    {"raw", "bytea", KIND_BYTES},
    {"months", "smallint[]", KIND_INTEGER, 0, {"-32768", "32767"}, 2},
    {"tags", "text[]", KIND_TEXT, 4, {0}, 2},
    {"sums", "numeric[]", KIND_PACKED, 1, {"-9999999", "9999999"}, 2},
};

enum {
    SCALARS = 16,
    NAME_COLUMN = 12
};

/* One value, as an export file and as SQL spell it. */
struct sample {
    char exported[64];
    char sql[96];
};

static void sample_draw_number(struct random *random, const struct sample_column *column,
                               struct sample *sample)
{
    char digits[40];
    int small = (int)random_below(random, 25) - (column->ends[0][0] == '-' ? 12 : 0);
    snprintf(digits, sizeof digits, "%d", random_chance(random, 10) ? 0 : small);
    if (random_chance(random, 6)) {
        snprintf(digits, sizeof digits, "%s", PICK(random, column->ends));
    }
    snprintf(sample->sql, sizeof sample->sql, "%s", digits);
    if (column->size > 0) {
        snprintf(sample->sql, sizeof sample->sql, "%se-%d", digits, column->size);
    }
    /* A decimal has several forms of its sign, and even more of zero. */
    bool is_negative = digits[0] == '-';
    bool is_marked = column->kind != KIND_INTEGER && random_chance(random, 40);
    bool is_zoned = column->kind == KIND_ZONED;
    snprintf(sample->exported, sizeof sample->exported, "%s%s%s",
             is_marked && is_zoned && !is_negative ? "+" : "", digits,
             is_marked && is_zoned == is_negative ? "." : "");
    if (is_marked && strcmp(digits, "0") == 0 && random_chance(random, 70)) {
        strcpy(sample->exported, random_chance(random, 70) ? ".0" : "-0");
    }
}

static void sample_draw_float(struct random *random, const struct sample_column *column,
                              struct sample *sample)
{
    static const char *const special[][3] = {{"'NaN'", "0x0000c07f", "0x000000000000f87f"},
                                             {"'NaN'", "0x0000c0ff", "0x000000000000f8ff"},
                                             {"'Infinity'", "0x0000807f", "0x000000000000f07f"},
                                             {"'-Infinity'", "0x000080ff", "0x000000000000f0ff"},
                                             {"'-0'", "0x00000080", "0x0000000000000080"}};
    snprintf(sample->exported, sizeof sample->exported, "%.1f",
             ((int)random_below(random, 41) - 20) / 10.0);
    snprintf(sample->sql, sizeof sample->sql, "%s", sample->exported);
    if (random_chance(random, 10)) {
        const char *const *chosen = PICK(random, special);
        strcpy(sample->sql, chosen[0]);
        strcpy(sample->exported, chosen[column->size / 4]);
    }
}

static void sample_draw_text(struct random *random, const struct sample_column *column,
                             struct sample *sample)
{
    static const char *const letters[][2] = {{"a", "a"},     {"A", "A"},     {"b", "b"},
                                             {"a", "a"},     {" ", " "},     {"\\011", "\t"},
                                             {"\\344", "ä"}, {"\\200", "€"}, {"~", "~"}};
    struct buffer exported = {0};
    struct buffer sql = {0};
    uint32_t length = random_below(random, random_chance(random, 80) ? 3 : column->size + 1);
    for (uint32_t i = 0; i < length; i++) {
        const char *const *letter = PICK(random, letters);
        buffer_print(&exported, "%s", letter[0]);
        buffer_print(&sql, "%s", letter[1]);
    }
    for (; length < (uint32_t)column->size && random_chance(random, 40); length++) {
        buffer_print(&exported, "\\000");
    }
    while (sql.size > 0 && sql.data[sql.size - 1] == ' ') {
        sql.size--;
    }
    snprintf(sample->exported, sizeof sample->exported, "\"%s\"", buffer_get_text(&exported));
    snprintf(sample->sql, sizeof sample->sql, "'%s'", buffer_get_text(&sql));
    buffer_free(&exported);
    buffer_free(&sql);
}

static struct sample sample_draw(struct random *random, const struct sample_column *column)
{
    struct sample sample;
    if (column->kind == KIND_OWNER) {
        snprintf(sample.sql, sizeof sample.sql, "%u", 1 + random_below(random, OWNERS));
        strcpy(sample.exported, sample.sql);
    } else if (column->kind == KIND_FLOAT) {
        sample_draw_float(random, column, &sample);
    } else if (column->kind == KIND_TEXT) {
        sample_draw_text(random, column, &sample);
    } else if (column->kind == KIND_BYTES) {
        static const unsigned bytes[] = {0, 1, ' ', 0x80, 0xff};
        unsigned first = PICK(random, bytes);
        unsigned second = PICK(random, bytes);
        snprintf(sample.exported, sizeof sample.exported, "\"\\%03o\\%03o\"", first, second);
        snprintf(sample.sql, sizeof sample.sql, "'\\x%02x%02x'", first, second);
    } else {
        sample_draw_number(random, column, &sample);
    }
    return sample;
}

static void add_fact(struct random *random, struct buffer *exported, struct buffer *sql)
{
    for (size_t i = 0; i < COUNT_OF(columns); i++) {
        buffer_print(sql, "%s", columns[i].count > 0 ? "ARRAY[" : "");
        for (int element = 0; element < MAX(columns[i].count, 1); element++) {
            struct sample sample = sample_draw(random, &columns[i]);
            buffer_print(exported, "%s%s", i > 0 ? "," : "", sample.exported);
            buffer_print(sql, "%s%s", element > 0 ? "," : "", sample.sql);
        }
        buffer_print(sql, "%s,", columns[i].count > 0 ? "]" : "");
    }
    buffer_print(exported, "\n");
}

static void load_both(struct random *random, struct cluster *cluster, struct session *session)
{
    struct buffer exported = {0};
    struct buffer sql = {0};
    buffer_print(&exported, "# SET 1 = OWNERS\n");
    buffer_print(&sql, "CREATE SCHEMA native; CREATE TABLE native.facts (");
    for (size_t i = 0; i < COUNT_OF(columns); i++) {
        buffer_print(&sql, "%s %s, ", columns[i].name, columns[i].type);
    }
    buffer_print(&sql, "recno int); CREATE TABLE native.owners (owner int, name text, recno int);");
    for (int owner = 1; owner <= OWNERS; owner++) {
        struct sample name = sample_draw(random, &columns[NAME_COLUMN]);
        buffer_print(&exported, "%d,%s\n", owner, name.exported);
        buffer_print(&sql, "INSERT INTO native.owners VALUES (%d, %s, %d);", owner, name.sql,
                     owner);
    }
    buffer_print(&exported, "# SET 4 = FACTS\n");
    for (int record = 1; record <= FACTS; record++) {
        buffer_print(&sql, "INSERT INTO native.facts VALUES (");
        add_fact(random, &exported, &sql);
        buffer_print(&sql, "%d);", record);
    }
    cluster_write_file(cluster, "entries", buffer_get_text(&exported));
    assert_runs(cluster, "dbimport -s entries MIX");
    session_run(session, "%s", buffer_get_text(&sql));
    buffer_free(&exported);
    buffer_free(&sql);
    session_import(session, "MIX", "");
    session_run(session,
                "ALTER FOREIGN TABLE facts ALTER price OPTIONS (scale '2'), "
                "ALTER huge OPTIONS (scale '3'), ALTER sums OPTIONS (scale '1'); "
                "CREATE COLLATION pg_catalog.loose (provider = icu, locale = 'und-u-ks-level1', "
                "deterministic = false); ANALYZE native.facts, native.owners");
}

/* Appends a value for a comparison, which may be of another type, or one that no entry can have. */
static void add_operand(struct random *random, const struct sample_column *column,
                        struct buffer *query)
{
    static const char *const odd_numbers[] = {
        "2.5", "-0.005", "1e40", "-1e40", "NULL", "70000::int8", "-1", "3::int2", "'NaN'::numeric"};
    static const char *const odd_texts[] = {"'a '", "'aaaaaaaaa'", "'語'", "'a語'", "NULL", "' '"};
    static const char *const odd_bytes[] = {"''", "'\\x01'", "'\\x010000'", "'\\xffffff'"};
    static const char *const odd_floats[] = {"1e300::float8", "0.1::real", "-1e-60::float8", "1"};
    struct sample sample = sample_draw(random, column);
    const char *operand = sample.sql;
    if (random_chance(random, 85)) {
        buffer_print(query, "(%s)::%s", operand, column->type);
        return;
    }
    if (column->kind == KIND_TEXT) {
        operand = PICK(random, odd_texts);
    } else if (column->kind == KIND_BYTES) {
        operand = PICK(random, odd_bytes);
    } else if (column->kind == KIND_FLOAT) {
        operand = PICK(random, odd_floats);
    } else {
        operand = PICK(random, odd_numbers);
    }
    buffer_print(query, "%s", operand);
}

/* In the forms, # stands for the column and ? for an operand. */
static void add_condition(struct random *random, struct buffer *query)
{
    static const struct sample_column record = {"recno", "int", KIND_OWNER};
    static const char *const forms[] = {"# = ?",
                                        "? = #",
                                        "# < ?",
                                        "# <= ?",
                                        "# > ?",
                                        "? <= #",
                                        "# <> ?",
                                        "# BETWEEN ? AND ?",
                                        "# IN (?, ?, ?)",
                                        "# NOT IN (?, ?)",
                                        "(# = ? OR # = ?)",
                                        "(# = ? OR # > ?)",
                                        "# = (SELECT # WHERE # <> ?)"};
    static const char *const text_forms[] = {"# LIKE ? || '%'",
                                             "# LIKE ? || '_a'",
                                             "# ^@ ?",
                                             "? LIKE #",
                                             "# LIKE '\\a%'",
                                             "# COLLATE \"und-x-icu\" < ?",
                                             "# COLLATE loose = ?",
                                             "# COLLATE \"und-x-icu\" = ?"};
    const struct sample_column *column = &columns[random_below(random, SCALARS)];
    if (random_chance(random, 5)) {
        column = &record;
    }
    const char *form = PICK(random, forms);
    if (column->kind == KIND_TEXT && random_chance(random, 40)) {
        form = PICK(random, text_forms);
    }
    for (; *form != '\0'; form++) {
        if (*form == '#') {
            buffer_print(query, "f.%s", column->name);
        } else if (*form == '?') {
            add_operand(random, column, query);
        } else {
            buffer_print(query, "%c", *form);
        }
    }
}

static void draw_query(struct random *random, struct buffer *query)
{
    static const char *const relations[] = {"=", "=", "=", "<", ">="};
    const char *shown = columns[random_below(random, COUNT_OF(columns))].name;
    const char *joined = columns[random_below(random, SCALARS)].name;
    uint32_t form = random_below(random, 10);
    query->size = 0;
    if (form == 0) {
        buffer_print(query, "SELECT f FROM facts f WHERE ");
    } else if (form == 1) {
        buffer_print(query, "SELECT o.*, f.%s FROM facts f JOIN owners o USING (owner) WHERE ",
                     shown);
    } else if (form <= 3) {
        buffer_print(query,
                     "SELECT g.recno, f.recno AS b FROM (SELECT * FROM facts WHERE recno > %u "
                     "ORDER BY recno LIMIT 3) g %s JOIN facts f ON f.%s %s g.%s AND ",
                     random_below(random, FACTS), form == 2 ? "LEFT" : "", joined,
                     PICK(random, relations), joined);
    } else {
        buffer_print(query, "SELECT recno, f.%s FROM facts f WHERE ", shown);
    }
    if (form >= 2 && form <= 3 && random_chance(random, 70)) {
        buffer_print(query, "true");
        return;
    }
    add_condition(random, query);
    if (random_chance(random, 25)) {
        buffer_print(query, " %s ", random_chance(random, 70) ? "AND" : "OR");
        add_condition(random, query);
    }
}

static char *digest_answer(struct session *session, const char *tables, const char *query)
{
    const char *digest =
        session_run(session,
                    "SET search_path = %s; SELECT count(*), md5(string_agg(q::text, ',' "
                    "ORDER BY q::text)) FROM (%s) q",
                    tables, query);
    return memory_format_text("%s", digest);
}

/* Returns true if the answer has rows. Tables this small get nested loops only if they must. */
static bool compare_answers(struct session *session, const char *query, bool forces_loops)
{
    session_run(session, "RESET enable_hashjoin; RESET enable_mergejoin; RESET enable_material");
    char *expected = digest_answer(session, "native", query);
    if (forces_loops) {
        session_run(session, "SET enable_hashjoin = off; SET enable_mergejoin = off; "
                             "SET enable_material = off");
    }
    char *answer = digest_answer(session, "public", query);
    if (strcmp(answer, expected) != 0) {
        fail_test("the answers differ: %s\nforeign %s\nnative %s", query, answer, expected);
    }
    bool has_rows = expected[0] != '0';
    free(expected);
    free(answer);
    return has_rows;
}

/* Zero and blank have the most spellings, and so are not left to chance. */
static void check_empty_values(struct session *session)
{
    static const char *const relations[] = {"=", "<=", ">="};
    for (size_t i = 0; i < SCALARS * COUNT_OF(relations); i++) {
        const struct sample_column *column = &columns[i / COUNT_OF(relations)];
        char *query = memory_format_text("SELECT recno FROM facts WHERE %s %s '%s'", column->name,
                                         relations[i % COUNT_OF(relations)],
                                         column->kind >= KIND_TEXT ? "" : "0");
        compare_answers(session, query, false);
        free(query);
    }
}

TEST(test_generated_queries_get_the_answers_of_native_tables)
{
    static const char *const accesses[] = {"serial read", "keyed read",    "chained read",
                                           "index read",  "directed read", "Nested Loop"};
    struct random random = random_start();
    struct cluster *postgres = private_postgres_start("jit = off");
    struct cluster *cluster =
        cluster_create_with_database((struct cluster_options){0}, "MIX", schema);
    struct session session = session_open(postgres, "postgres");
    load_both(&random, cluster, &session);
    check_empty_values(&session);
    struct buffer query = {0};
    size_t uses[COUNT_OF(accesses)] = {0};
    size_t filled = 0;
    for (int i = 0; i < QUERIES; i++) {
        draw_query(&random, &query);
        const char *text = buffer_get_text(&query);
        filled += compare_answers(&session, text, i % 4 != 0);
        const char *plan = session_run(&session, "EXPLAIN %s", text);
        for (size_t k = 0; k < COUNT_OF(accesses); k++) {
            uses[k] += strstr(plan, accesses[k]) != NULL;
        }
    }
    assert_in_range(filled, QUERIES / 2, QUERIES);
    for (size_t k = 0; k < COUNT_OF(accesses); k++) {
        assert_in_range(uses[k], 1, QUERIES);
    }
    buffer_free(&query);
    session_close(&session);
    cluster_destroy(cluster);
    private_postgres_stop(postgres);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_generated_queries_get_the_answers_of_native_tables)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}

/* Loads the same random entries into a server and into SQLite, and compares answers to random
 * queries. */
#include <sqlite3.h>

#include "tests/support/cluster/cluster.h"

enum {
    TABLES = 3,
    ROWS = 45,
    COLUMNS = 9,
    FIRST_TEXT = 7
};

/* A is an indexed master, and B a detail with every kind of index. C has no key at all. */
static const char schema[] =
    "$CONTROL EXACT\nBEGIN DATA BASE R;"
    "ITEMS: ID, I4; K, I4; N, K2; P, P6; Z, Z4; F, E8; V, 2I2; T, X4; W, X4;"
    "IITEMS: BY-P = P, N; BY-Z = Z; BY-F (EMPTY) = F; BY-T = T:2; BY-W = W; PART = T:2.2;"
    "SETS: NAME: A, MANUAL/INDEXED (/0); ENTRY: ID (1), K, N, P, Z, F, V, T, W; INDEX: PART;"
    "NAME: NS, AUTOMATIC (/0); ENTRY: N (1);"
    "NAME: B, DETAIL (/0); ENTRY: ID, K (A), N (NS), P, Z, F, V, T, W;"
    "INDEX: BY-P, BY-Z, BY-F, BY-T, BY-W / german@fold;"
    "NAME: C, DETAIL (/0); ENTRY: ID, K, N, P, Z, F, V, T, W; END.";
static const char *const items[COLUMNS] = {"ID", "K", "N", "P", "Z", "F", "V(2)", "T", "W"};
static const char *const columns[COLUMNS] = {"id", "k", "n", "p", "z", "f", "v", "t", "w"};

static struct cluster *cluster;
static sqlite3 *sqlite;
static struct random dice;
static struct buffer query; /* for query3k */
static struct buffer sql;
static struct buffer script;
static struct buffer expected;

static uint32_t draw(uint32_t limit)
{
    return random_below(&dice, limit);
}

/* Values are few, so that many are equal. */
static void draw_value(int column, char value[16])
{
    if (column >= FIRST_TEXT) {
        memset(value, 0, 16);
        for (uint32_t i = draw(4); i > 0; i--) {
            value[i - 1] = "ABb"[draw(3)];
        }
    } else if (column <= 1) {
        sprintf(value, "%u", 1 + draw(column == 0 ? ROWS : ROWS / 2));
    } else if (column == 5) {
        sprintf(value, "%g", ((int)draw(13) - 6) / 2.0);
    } else {
        sprintf(value, "%d", (int)draw(9) - (column == 2 ? 0 : 4));
    }
}

static int append_row(void *context, int count, char **values, char **names)
{
    (void)context, (void)count, (void)names;
    buffer_print(&expected, "%s\n", values[0]);
    return 0;
}

/* Runs `sql`, and expects the first column of each row as a line. */
static void run_sql(void)
{
    if (sqlite3_exec(sqlite, buffer_get_text(&sql), append_row, NULL, NULL) != SQLITE_OK) {
        fail_test("%s: %s", sqlite3_errmsg(sqlite), buffer_get_text(&sql));
    }
    sql.size = 0;
}

static void add_row(char table, int id, struct buffer *export)
{
    buffer_print(export, "%d", id);
    buffer_print(&sql, "INSERT INTO %c VALUES (%d", table, id);
    for (int column = 1; column < COLUMNS; column++) {
        char value[16];
        draw_value(column, value);
        bool is_decimal = column == 3 || column == 4;
        if (column >= FIRST_TEXT) {
            buffer_print(export, ",\"%s\"", value);
            buffer_print(&sql, ",'%s'", value);
            continue;
        }
        /* A decimal has several forms of one value, among them that of an item that is unset. */
        const char *stored = is_decimal && strcmp(value, "0") == 0 && draw(2) ? ".0" : value;
        buffer_print(export, ",%s%s%s", column == 6 ? "99," : "", stored,
                     is_decimal && stored == value && draw(3) == 0 ? "." : "");
        buffer_print(&sql, ",%s", value);
    }
    buffer_print(export, "\n");
    buffer_print(&sql, ");");
}

static int load_both(void **state)
{
    (void)state;
    dice = random_start();
    cluster = cluster_create_with_database((struct cluster_options){0}, "R", schema);
    assert_int_equal(sqlite3_open(":memory:", &sqlite), SQLITE_OK);
    struct buffer export = {0};
    for (int i = 0; i < TABLES; i++) {
        buffer_print(&export, "# SET %d = %c\n", i == 0 ? 1 : i + 2, 'A' + i);
        buffer_print(&sql, "CREATE TABLE %c (id, k, n, p, z, f REAL, v, t, w);", 'A' + i);
        for (int id = 1; id <= ROWS; id++) {
            add_row((char)('A' + i), 1 + id * 7 % ROWS, &export);
        }
    }
    run_sql();
    cluster_write_file(cluster, "r.exp", buffer_get_text(&export));
    assert_runs(cluster, "dbimport -s r.exp R");
    buffer_free(&export);
    return 0;
}

static int unload_both(void **state)
{
    (void)state;
    sqlite3_close(sqlite);
    cluster_destroy(cluster);
    buffer_free(&query);
    buffer_free(&sql);
    buffer_free(&script);
    buffer_free(&expected);
    return 0;
}

static void add_value(const char *name, int column, const char *relation, bool may_be_prefix)
{
    char value[16];
    draw_value(column, value);
    if (column < FIRST_TEXT) {
        buffer_print(&query, "%s", value);
        buffer_print(&sql, "%s %s %s", name, relation, value);
    } else if (may_be_prefix && draw(3) == 0) {
        buffer_print(&query, "\"%s@\"", value);
        buffer_print(&sql, "%s GLOB '%s*'", name, value);
    } else {
        buffer_print(&query, "\"%s \"", value);
        buffer_print(&sql, "%s %s '%s'", name, relation, value);
    }
}

static void add_term(char table, bool may_be_missing)
{
    static const char *const orders[][2] = {
        {"<", "ILT"}, {"<=", "INGT"}, {">", "GT"}, {">=", "GE"}};
    int column = (int)draw(COLUMNS);
    char name[8];
    sprintf(name, "%c.%s", table, columns[column]);
    buffer_print(&query, "%c.%s ", table, items[column]);
    uint32_t kind = draw(10);
    if (kind < 5) {
        buffer_print(&query, "%s ", kind == 0 ? "<>" : "=");
        buffer_print(&sql, "%s(", kind == 0 ? "NOT " : "");
        for (uint32_t count = 1 + draw(3); count > 0; count--) {
            add_value(name, column, "=", true);
            buffer_print(&query, "%s", count > 1 ? "," : "");
            buffer_print(&sql, "%s", count > 1 ? " OR " : ")");
        }
    } else if (kind == 5) {
        buffer_print(&query, "IB ");
        add_value(name, column, ">=", false);
        buffer_print(&query, ",");
        buffer_print(&sql, " AND ");
        add_value(name, column, "<=", false);
    } else if (kind == 6 && may_be_missing) {
        buffer_print(&query, "= $MISSING");
        buffer_print(&sql, "%s IS NULL", name);
    } else {
        const char *const *order = orders[draw(COUNT_OF(orders))];
        buffer_print(&query, "%s ", order[draw(2)]);
        add_value(name, column, order[0], false);
    }
}

static void add_condition(const char *tables)
{
    for (uint32_t count = 1 + draw(3); count > 0; count--) {
        add_term(tables[draw(strlen(tables))], strlen(tables) > 1);
        const char *connector = (const char *[]){" AND ", " OR "}[draw(2)];
        buffer_print(&query, "%s", count > 1 ? connector : "");
        buffer_print(&sql, "%s", count > 1 ? connector : "");
    }
}

/* Adds `query` to the script, and the answer to `sql` to what is expected. */
static void add_case(void)
{
    buffer_print(&script, "%s\nSHOW FORMAT\n", buffer_get_text(&query));
    query.size = 0;
    run_sql();
    buffer_print(&expected, "FORMAT = QUERY\n");
}

/* Runs the script, and returns how many of its searches were serial. */
static long compare_answers(void)
{
    cluster_write_file(cluster, "script", buffer_get_text(&script));
    cluster_write_file(cluster, "expected", buffer_get_text(&expected));
    assert_in_range(expected.size, script.size / 4, SIZE_MAX);
    script.size = expected.size = 0;
    /* On a difference, this also prints the first query that has one. */
    assert_runs(cluster,
                "query3k -q -b R <script >output 2>&1 || { tail output; exit 1; }; "
                "grep -v 'SERIAL\\|QUALIFIED\\|NOT YET' output | diff expected - | head >diff; "
                "test ! -s diff && grep -c SERIAL output && exit; cat diff; "
                "case=$(head -n $(grep -om1 '^[0-9]*' diff) expected | grep -c FORMAT); "
                "awk -v wanted=$case 'seen == wanted; /SHOW FORMAT/ { seen++ }' script; exit 1");
    return strtol(cluster_get_output(cluster), NULL, 10);
}

TEST(test_find_and_subset)
{
    enum {
        CASES = 600
    };
    for (int i = 0; i < CASES; i++) {
        char table[2] = {"ABBC"[draw(4)]};
        buffer_print(&query, "FIND ");
        buffer_print(&sql, "SELECT printf('%%3d', id) FROM %s WHERE (", table);
        add_condition(table);
        if (draw(5) == 0) {
            buffer_print(&query, "\nSUBSET ");
            buffer_print(&sql, ") AND (");
            add_condition(table);
        }
        buffer_print(&query, "\nREPORT S,ID;D,ID,3;END");
        buffer_print(&sql, ") ORDER BY id");
        add_case();
    }
    assert_in_range(compare_answers(), CASES / 4, CASES * 7 / 8);
}

/* Adds one pair, or two, between a new table and an earlier one. */
static void add_pairs(char old, char new, const char *new_set)
{
    static const char *const kinds[] = {"", "", "LEFT", "RIGHT", "FULL"};
    uint32_t kind = draw(COUNT_OF(kinds));
    buffer_print(&sql, " %s JOIN %s %c ON 1", kinds[kind], new_set, new);
    for (uint32_t count = 1 + (draw(5) == 0); count > 0; count--) {
        bool is_text = draw(4) == 0;
        uint32_t left = is_text ? FIRST_TEXT + draw(2) : draw(FIRST_TEXT);
        uint32_t right = is_text ? FIRST_TEXT + draw(2) : draw(1 + draw(FIRST_TEXT));
        buffer_print(&query, "%c.%s%s TO %s%c.%s%s", old, items[left],
                     kind == 2 || kind == 4 ? "@" : "", kind >= 3 ? "@" : "", new, items[right],
                     count > 1 ? "," : "");
        buffer_print(&sql, " AND %c.%s = %c.%s", old, columns[left], new, columns[right]);
    }
}

TEST(test_joins)
{
    enum {
        CASES = 500
    };
    for (int i = 0; i < CASES; i++) {
        uint32_t first = draw(TABLES);
        char tables[4] = {(char)('A' + first), (char)('A' + (first + 1 + draw(2)) % TABLES)};
        char third[2] = {(char)('A' + draw(TABLES))};
        bool has_third = draw(2);
        buffer_print(&query, "JOIN ");
        buffer_print(&sql, "SELECT printf('%%3d%%3d%%3d', %c.id, %c.id, %s) AS line FROM %c",
                     tables[0], tables[1], has_third ? "X.id" : "0", tables[0]);
        add_pairs(tables[0], tables[1], (char[]){tables[1], '\0'});
        if (has_third) {
            buffer_print(&query, ",");
            add_pairs(tables[draw(2)], 'X', third);
            buffer_print(&query, ";X=%s", third);
            tables[2] = 'X';
        }
        buffer_print(&query, "\nMULTIFIND ");
        buffer_print(&sql, " WHERE ");
        if (draw(4) == 0) {
            /* This lets a search begin with a key or a chain. */
            char table = tables[draw(2)];
            const char *key = table == 'A' ? "ID" : "K";
            uint32_t value = 1 + draw(ROWS / 2);
            buffer_print(&query, "%c.%s=%u", table, key, value);
            buffer_print(&sql, "%c.%s=%u", table, key, value);
        } else {
            add_condition(tables);
        }
        buffer_print(&query, "\nREPORT NOPAGE;D,R0,3;D,R1,6;D,R2,9");
        for (size_t k = strlen(tables); k > 0; k--) {
            buffer_print(&query, "\nR%zu,LOAD,%c.ID;S,%c.ID", k - 1, tables[k - 1], tables[k - 1]);
        }
        buffer_print(&query, ";END");
        buffer_print(&sql, " ORDER BY line");
        add_case();
    }
    assert_in_range(compare_answers(), CASES / 4, CASES - 1);
}

/* Adds the statements of one level of totals, and a SELECT for its lines. */
static void add_totals(int level, char table, const uint32_t keys[2], uint32_t sum, uint32_t factor)
{
    const char *name = (const char *[]){"T1", "T2", "TF"}[level];
    buffer_print(
        &query,
        "\n%s,\"%s\",2;%s,%s,8,ADD;%s,%s,14,AVERAGE;%s,T,20,COUNT\n%s,F,28,ADD,E1;%s,R%d,36;%s,R%d",
        name, name, name, items[sum], name, items[sum], name, name, name, level, name, level);
    buffer_print(
        &sql,
        "SELECT printf('%s%%6d%%6d%%6d%%7.1f%%s%%8d', sum(%s), sum(%s) / count(*), count(*), "
        "abs(sum(f)), iif(sum(f) < 0, '-', ' '), sum(%s * %s)), %d AS last, %s AS major, "
        "%d AS level, %s AS minor FROM %c %s",
        name, columns[sum], columns[sum], columns[sum], columns[factor], level == 2,
        columns[keys[0]], level, columns[keys[1]], table,
        (const char *[]){"GROUP BY major, minor UNION ALL ", "GROUP BY major UNION ALL ",
                         ""}[level]);
}

TEST(test_totals_and_registers)
{
    static const uint32_t wholes[] = {0, 1, 2, 3, 4, 6};
    for (int i = 0; i < 60; i++) {
        char table = (char)('A' + draw(TABLES));
        uint32_t keys[2] = {draw(COLUMNS), draw(COLUMNS)};
        uint32_t sum = wholes[draw(COUNT_OF(wholes))];
        uint32_t factor = wholes[draw(COUNT_OF(wholes))];
        bool descends[2] = {draw(2), draw(2)};
        buffer_print(&query,
                     "FIND ALL %c.ID\nREPORT NOPAGE;S2,%s,%s;S1,%s,%s;E1,\"ZZZ9.9-\"\n"
                     "R9,L,%s;R9,M,%s;R0,A,R9;R1,A,R9;R2,A,R9",
                     table, items[keys[0]], descends[0] ? "DES" : "ASC", items[keys[1]],
                     descends[1] ? "DES" : "ASC", items[sum], items[factor]);
        for (int level = 0; level < 3; level++) {
            add_totals(level, table, keys, sum, factor);
        }
        buffer_print(&query, ";END");
        buffer_print(&sql, " ORDER BY last, major %s, level, minor %s", descends[0] ? "DESC" : "",
                     descends[1] ? "DESC" : "");
        add_case();
    }
    assert_int_equal(compare_answers(), 60);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(test_find_and_subset),
                                       cmocka_unit_test(test_joins),
                                       cmocka_unit_test(test_totals_and_registers)};
    return cmocka_run_group_tests(tests, load_both, unload_both);
}

/* Imports, types, plans, rights and restructurings, against one server. */
#include "tests/fdw/private_postgres.h"

static const char schema[] =
    "$CONTROL EXACT\nBEGIN DATA BASE ODD; PASSWORDS: 5 SECRET; ITEMS: ORDER, I4; PART#, X6; PART-, "
    "P4; CMAX, Z2;"
    "SUMS, 2P4; CENTS, I4; IITEMS: BY-CENTS (EMPTY) = CENTS;"
    "SETS: N: USER, M (/0); E: ORDER (1); N: HIDDEN, M (5/5); E: CENTS (0);"
    "N: LINE/ITEMS, D (/0); E: ORDER (USER), PART#, PART-, CMAX, SUMS, CENTS; I: BY-CENTS; END.";

static struct cluster *postgres;
static struct cluster *cluster;
static struct session sql;

static int start_servers(void **state __attribute__((unused)))
{
    /* A backend must use none of these. */
    setenv("EQ_DBUSER", "anna", 1);
    setenv("EQ_DBPASSWORD", "opensesame", 1);
    setenv("EQ_DBCA", "/nonexistent", 1);
    postgres = private_postgres_start("");
    unsetenv("EQ_DBUSER");
    unsetenv("EQ_DBPASSWORD");
    unsetenv("EQ_DBCA");
    cluster = cluster_create_with_database((struct cluster_options){0}, "ODD", schema);
    cluster_write_file(cluster, "entries",
                       "# SET 1 = USER\n1\n2\n3\n# SET 3 = LINE/ITEMS\n"
                       "1,\"S\\374d\",12,-5,1,2,1250\n"
                       "2,\"a\\000b\",0x1a2c,0x2020,3,0x0012,-7\n");
    cluster_write_file(cluster, "users",
                       "CREATE USER \"anna\" PASSWORD \"opensesame\"; GRANT CONNECT TO \"anna\";"
                       "DATABASE \"odd\"; GRANT \"public\" TO \"anna\";");
    assert_runs(cluster, "seq 5000 | sed 's/.*/3,\"x\",1,1,1,1,&/' >>entries && "
                         "dbimport -s entries ODD && dbutil users");
    sql = session_open(postgres, "postgres");
    session_run(&sql, "CREATE ROLE clerk; GRANT ALL ON SCHEMA public TO clerk");
    return 0;
}

static int stop_servers(void **state __attribute__((unused)))
{
    session_close(&sql);
    cluster_destroy(cluster);
    private_postgres_stop(postgres);
    return 0;
}

static void import_as_superuser(void)
{
    session_run(&sql, "ROLLBACK; RESET ALL; RESET ROLE");
    session_import(&sql, "odd", "");
}

TEST(test_an_import_names_and_types_what_the_user_may_read)
{
    import_as_superuser();
    assert_rows(&sql,
                "order integer, part_ text, part__2 numeric, cmax_2 numeric, sums numeric[], "
                "cents integer, recno integer",
                "SELECT string_agg(attname || ' ' || format_type(atttypid, atttypmod), ', ' ORDER "
                "BY attnum) FROM pg_attribute WHERE attrelid = 'line_items'::regclass AND "
                "attnum > 0");
    assert_rows(&sql, "1|Süd|12|-5|{1,2}|1250|1", "SELECT * FROM line_items WHERE \"order\" = 1");
    assert_rows(&sql, "line_items\nuser",
                "CREATE SCHEMA annas; ALTER USER MAPPING FOR CURRENT_USER SERVER eloq OPTIONS "
                "(user 'anna', password 'opensesame'); IMPORT FOREIGN SCHEMA odd FROM SERVER eloq "
                "INTO annas; SELECT relname FROM pg_class WHERE relnamespace = "
                "'annas'::regnamespace ORDER BY 1");
    assert_sql_fails(&sql, "lacks the READ privilege on data set HIDDEN", "TABLE hidden");
    assert_sql_fails(&sql, "has no database \"none\"",
                     "IMPORT FOREIGN SCHEMA \"none\" FROM SERVER eloq INTO annas");
    assert_sql_fails(&sql, "cannot delete from foreign table", "DELETE FROM line_items");
    assert_sql_fails(&sql, "The options here are: user, password",
                     "ALTER USER MAPPING FOR CURRENT_USER SERVER eloq OPTIONS (pasword 'x')");
}

TEST(test_an_invalid_value_is_an_error_or_null)
{
    static const char *const items[][2] = {{"part_", "PART# has a zero byte"},
                                           {"part__2", "PART- is not a valid packed"},
                                           {"cmax_2", "CMAX is not a valid zoned"},
                                           {"sums", "SUMS is not a valid packed"}};
    import_as_superuser();
    for (size_t i = 0; i < COUNT_OF(items); i++) {
        assert_sql_fails(&sql, "data set LINE/ITEMS, record 2: item", "SELECT %s FROM line_items",
                         items[i][0]);
        assert_contains(buffer_get_text(&sql.output), items[i][1]);
    }
    assert_rows(&sql, "-7", "SELECT min(cents) FROM line_items");
    assert_rows(&sql, "2||||{3,NULL}|-7|2",
                "ALTER FOREIGN TABLE line_items OPTIONS (invalid 'null'); "
                "SELECT * FROM line_items WHERE recno = 2");
}

TEST(test_a_column_may_take_any_type_that_loses_nothing)
{
    import_as_superuser();
    const char *alter = "ALTER FOREIGN TABLE line_items ALTER cents";
    assert_sql_fails(&sql, "Give the column the type integer",
                     "%s TYPE smallint; SELECT cents FROM line_items", alter);
    session_run(&sql, "%s OPTIONS (scale '2')", alter);
    assert_sql_fails(&sql, "Give the column the type numeric", "SELECT cents FROM line_items");
    assert_sql_fails(&sql, "cannot hold every value",
                     "%s TYPE numeric(9, 2); SELECT cents FROM line_items", alter);
    assert_rows(&sql, "12.50|1\n12.50|1252",
                "%s TYPE numeric(10, 2); SELECT cents, recno FROM line_items WHERE cents = 12.5",
                alter);
}

TEST(test_text_is_converted_between_both_character_sets)
{
    import_as_superuser();
    const char *query = "SELECT part_ FROM line_items WHERE recno = 1";
    assert_rows(&sql, "S■d", "ALTER SERVER eloq OPTIONS (charset 'roman8'); %s", query);
    assert_sql_fails(&sql, "record 1: item PART#",
                     "ALTER SERVER eloq OPTIONS (SET charset 'utf8'); %s", query);
    assert_sql_fails(&sql, "is not supported", "ALTER SERVER eloq OPTIONS (SET charset 'SJIS')");
    session_run(&sql, "CREATE DATABASE latin ENCODING 'LATIN1' TEMPLATE template0");
    struct session latin = session_open(postgres, "latin");
    session_import(&latin, "odd", "");
    assert_rows(&latin, "Süd", "%s", query);
    assert_sql_fails(&latin, "record 1: item PART#",
                     "ALTER SERVER eloq OPTIONS (charset 'roman8'); %s", query);
    session_close(&latin);
}

static void check_plan(const char *query, const char *access, const char *estimate)
{
    const char *plan = session_run(&sql, "EXPLAIN (ANALYZE, VERBOSE) %s", query);
    assert_contains(plan, access);
    assert_contains(plan, estimate);
}

TEST(test_plans_use_keys_and_real_counts)
{
    import_as_superuser();
    check_plan("SELECT cents FROM line_items", "Access: serial read\n  Fetched Columns: cents\n",
               "rows=5002 width");
    check_plan("SELECT FROM \"user\" WHERE \"order\" IN (1, 3, 9)", "keyed read on ORDER",
               "rows=2 width");
    check_plan("SELECT FROM line_items WHERE \"order\" = 2", "chained read on ORDER",
               "rows=1 width");
    check_plan("SELECT FROM line_items WHERE \"order\" = 3", "serial read", "rows=5000 width");
    check_plan("SELECT FROM line_items WHERE cents BETWEEN 101 AND 223", "index read on BY-CENTS",
               "rows=123 width");
    check_plan("SELECT FROM line_items WHERE cents = 0", "serial read", "Requests: 1");
    check_plan("SELECT FROM (VALUES (0), (5)) v JOIN line_items ON cents = column1",
               "index read on BY-CENTS", "Serial Reads Instead: 1");
    check_plan("SELECT FROM line_items JOIN \"user\" USING (\"order\")", "Hash Join",
               "rows=5002 width=0");
    session_run(&sql, "ALTER SERVER eloq OPTIONS (invalid 'null'); ANALYZE line_items");
    check_plan("SELECT FROM line_items WHERE part_ = 'x'", "serial read", "rows=5000 width");
}

TEST(test_a_plan_does_not_count_the_rows_that_a_view_hides)
{
    import_as_superuser();
    session_run(&sql, "CREATE VIEW barred WITH (security_barrier) AS "
                      "SELECT cents FROM line_items WHERE recno + 0 = 1");
    const char *query = "EXPLAIN SELECT FROM barred WHERE cents = %d";
    char *of_hidden = memory_format_text("%s", session_run(&sql, query, 1234));
    assert_contains(of_hidden, "index read on BY-CENTS");
    const char *of_absent = session_run(&sql, query, 9999);
    if (strncmp(of_hidden, of_absent, strcspn(of_hidden, "\n")) != 0) {
        fail_test("a plan tells of a hidden row:\n%s\n%s", of_hidden, of_absent);
    }
    free(of_hidden);
}

static void keep_notice(void *notices, const char *message)
{
    buffer_print(notices, "%s", message);
}

TEST(test_names_as_the_schema_spells_them_work_or_are_reported)
{
    import_as_superuser();
    assert_rows(&sql, "Süd",
                "CREATE FOREIGN TABLE \"LINE/ITEMS\" (\"PART#\" text) SERVER eloq OPTIONS "
                "(database 'odd'); SELECT * FROM \"LINE/ITEMS\" LIMIT 1");
    struct session watched = session_open(postgres, "postgres");
    struct buffer notices = {0};
    PQsetNoticeProcessor(watched.connection, keep_notice, &notices);
    session_run(&watched, "SET client_min_messages = warning; CREATE SCHEMA chosen; "
                          "IMPORT FOREIGN SCHEMA odd LIMIT TO (line_items, \"USER\") "
                          "FROM SERVER eloq INTO chosen");
    assert_contains(buffer_get_text(&notices), "there is no table \"USER\" to import");
    assert_null(strstr(buffer_get_text(&notices), "line_items"));
    session_close(&watched);
    buffer_free(&notices);
}

TEST(test_long_lists_and_unusual_plans_get_the_right_rows)
{
    import_as_superuser();
    assert_rows(&sql, "3000|4501500",
                "SELECT count(*), sum(cents) FROM line_items WHERE \"order\" + 0 = 3 AND cents = "
                "ANY (ARRAY(SELECT n / 2 FROM generate_series(2, 6001) n))");
    assert_rows(
        &sql, "7|9",
        "CREATE TEMPORARY TABLE wanted AS SELECT 7 AS cents; ANALYZE wanted; "
        "SELECT cents, recno FROM wanted JOIN line_items USING (cents) FOR UPDATE OF wanted");
    assert_rows(&sql, "9|7|line_items",
                "SELECT l.* FROM wanted w LEFT JOIN LATERAL (SELECT recno, w.cents, "
                "tableoid::regclass FROM line_items WHERE cents = w.cents) l ON true");
    check_plan("SELECT FROM wanted JOIN (SELECT cents FROM line_items UNION ALL "
               "SELECT cents FROM line_items) u USING (cents)",
               "index read on BY-CENTS", "rows=2 loops=1");
    session_run(&sql, "DROP TABLE wanted");
}

TEST(test_integers_of_any_size_keep_their_value)
{
    cluster_add_database(cluster, "WIDE", "",
                         "$CONTROL EXACT\nBEGIN DATA BASE WIDE; ITEMS: A, I16; B, K6; C, I6;"
                         "SETS: N: NUMBERS, M (/0); E: A (0), B, C; END.");
    assert_runs(cluster,
                "printf '# SET 1 = NUMBERS\\n0x%%030d80,281474976710655,-2\\n-256,0,2\\n' 0 | "
                "dbimport -s - WIDE");
    import_as_superuser();
    session_import(&sql, "wide", "");
    assert_rows(&sql, "-170141183460469231731687303715884105728|281474976710655|-2|1\n-256|0|2|2",
                "TABLE numbers");
    assert_rows(&sql, "2\n1",
                "SELECT recno FROM numbers WHERE a = -256 UNION ALL "
                "SELECT recno FROM numbers WHERE a < -1e30");
}

TEST(test_a_role_gets_no_rights_from_the_machine)
{
    import_as_superuser();
    const char *alter = "ALTER USER MAPPING FOR clerk SERVER eloq OPTIONS";
    assert_runs(postgres, "echo opensesame >secret");
    assert_rows(&sql, "3",
                "CREATE VIEW shown AS TABLE \"user\"; GRANT SELECT ON \"user\", shown TO clerk; "
                "GRANT USAGE ON FOREIGN SERVER eloq TO clerk; GRANT USAGE ON FOREIGN DATA WRAPPER "
                "eloq_fdw TO clerk; SET ROLE clerk; CREATE USER MAPPING FOR clerk SERVER eloq "
                "OPTIONS (user 'public'); SELECT count(*) FROM shown");
    assert_sql_fails(&sql, "a password is required", "TABLE \"user\"");
    if (session_try(&sql, "%s (password 'any'); TABLE \"user\"", alter)) {
        fail_test("a role logged on by being on the server's machine");
    }
    assert_contains(buffer_get_text(&sql.output), "has no password");
    assert_sql_fails(&sql, "is wrong",
                     "%s (SET user 'anna', password 'file:%s/secret'); TABLE \"user\"", alter,
                     postgres->directory);
    assert_sql_fails(&sql, "only a superuser", "%s (password_required 'false')", alter);
    assert_sql_fails(&sql, "pg_read_server_files",
                     "CREATE SERVER own FOREIGN DATA WRAPPER eloq_fdw OPTIONS (servers '%s', "
                     "authority '%s/secret')",
                     getenv("EQ_DBSERVER"), postgres->directory);
    assert_rows(&sql, "3",
                "%s (SET user 'anna', password 'opensesame'); "
                "SELECT count(*) FROM shown JOIN \"user\" USING (recno)",
                alter);
    assert_sql_fails(&sql, "is missing",
                     "RESET ROLE; %s (DROP password, password_required "
                     "'false'); SET ROLE clerk; TABLE \"user\"",
                     alter);
}

static void restructure(const char *statements)
{
    assert_runs(cluster, "echo 'DATABASE \"odd\"; %s' >changes && dbutil changes", statements);
}

TEST(test_a_restructuring_is_noticed_only_where_it_matters)
{
    import_as_superuser();
    session_run(&sql, "PREPARE find AS SELECT recno FROM line_items WHERE cents = 7; EXECUTE find");
    session_run(&sql, "BEGIN; DECLARE half CURSOR FOR SELECT recno FROM line_items WHERE cents "
                      "BETWEEN (SELECT 1) AND (SELECT 5000); FETCH half");
    restructure("ALTER SET LINE/ITEMS DROP INDEX BY-CENTS;");
    assert_sql_fails(&sql, "ODD was restructured, restored or purged", "FETCH ALL half");
    assert_rows(&sql, "9", "ROLLBACK; EXECUTE find");

    session_run(&sql, "BEGIN ISOLATION LEVEL REPEATABLE READ; TABLE \"user\"");
    restructure("ALTER ITEM CENTS TYPE = I8;");
    if (session_try(&sql, "TABLE \"user\"")) {
        fail_test("a database was read from a snapshot that lacks it");
    }
    assert_contains(buffer_get_text(&sql.output), "ODD was restructured");
    assert_rows(&sql, "3", "ROLLBACK; SELECT count(*) FROM \"user\"");
    assert_sql_fails(&sql, "LINE/ITEMS has been restructured since it was imported",
                     "EXECUTE find");
    import_as_superuser();
    assert_rows(&sql, "bigint", "SELECT pg_typeof(cents) FROM line_items LIMIT 1");
}

TEST(test_tls_is_used_if_the_server_has_an_authority)
{
    import_as_superuser();
    struct cluster *secure = cluster_create_empty();
    assert_runs(secure, "dbctl tls create %s/tls 127.0.0.1 && chmod -R a+rX %s/tls",
                postgres->directory, postgres->directory);
    char *config =
        memory_format_text("[TLS]\nAuthority = %1$s/tls/ca.pem\nCertificate = %1$s/tls/node1.pem",
                           postgres->directory);
    cluster_add_node(secure, 1, &(struct cluster_options){.config = config});
    cluster_start(secure, 1);
    char *create = memory_format_text("export EQ_DBCA=%s/tls/ca.pem; schema " TEST_SOURCE_DIRECTORY
                                      "/examples/shop.schema && dbcreate SHOP",
                                      postgres->directory);
    cluster_await(secure, create);
    char *option = memory_format_text(", authority '%s/tls/ca.pem'", postgres->directory);
    session_import(&sql, "shop", option);
    assert_rows(&sql, "0", "SELECT count(*) FROM orders");
    session_run(&sql, "ALTER SERVER eloq OPTIONS (DROP authority)");
    assert_sql_fails(&sql, "TLS", "TABLE orders");
    assert_contains(buffer_get_text(&sql.output), "The server options \"authority\"");
    free(config);
    free(create);
    free(option);
    cluster_destroy(secure);
}

int main(void)
{
    /* The last two leave the database changed, and EQ_DBSERVER pointing elsewhere. */
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_an_import_names_and_types_what_the_user_may_read),
        cmocka_unit_test(test_an_invalid_value_is_an_error_or_null),
        cmocka_unit_test(test_a_column_may_take_any_type_that_loses_nothing),
        cmocka_unit_test(test_text_is_converted_between_both_character_sets),
        cmocka_unit_test(test_plans_use_keys_and_real_counts),
        cmocka_unit_test(test_a_plan_does_not_count_the_rows_that_a_view_hides),
        cmocka_unit_test(test_names_as_the_schema_spells_them_work_or_are_reported),
        cmocka_unit_test(test_long_lists_and_unusual_plans_get_the_right_rows),
        cmocka_unit_test(test_integers_of_any_size_keep_their_value),
        cmocka_unit_test(test_a_role_gets_no_rights_from_the_machine),
        cmocka_unit_test(test_a_restructuring_is_noticed_only_where_it_matters),
        cmocka_unit_test(test_tls_is_used_if_the_server_has_an_authority)};
    return cmocka_run_group_tests(tests, start_servers, stop_servers);
}

/* dbutil's prompt in a real terminal, and the statements that are meant for it. */
#include "ctl/dbutil/parser.h"
#include "tests/support/cluster/terminal.h"

#define HISTORY ".local/state/eloquorum/dbutil_history"

static struct cluster *cluster;

static int start_server(void **state)
{
    (void)state;
    cluster = cluster_create((struct cluster_options){0});
    assert_runs(cluster,
                "schema " TEST_SOURCE_DIRECTORY "/examples/shop.schema && dbcreate SHOP && "
                "dbschema " TEST_SOURCE_DIRECTORY "/examples/depot.schema && "
                "echo 'create user \"Ann Lee\" privileges connect;' | dbutil");
    return 0;
}

static int stop_server(void **state)
{
    (void)state;
    cluster_destroy(cluster);
    return 0;
}

TEST(test_every_topic_has_help_and_the_examples_run)
{
    /* SHOW separates the topics. An example counts once, though HELP SET repeats ALTER SET's. */
    assert_runs(cluster,
                "echo help | dbutil | sed '$d; s/^\\(.\\{13\\}\\).*/HELP \\1\\nSHOW DATABASES;/' | "
                "dbutil >help && ! grep '.\\{80\\}' help");
    assert_prints(cluster, "SHOP: add index BY-NAME to CUSTOMERS",
                  "awk '!/^  / { on = /^Example/; next } on && !seen[$0]++' help | dbutil -n");
    assert_contains(cluster_get_output(cluster), "SHOP: set HP3K_WILDCARD=*");
    assert_prints(cluster, "ALTER SET name ADD PATH", "echo 'help change set orders' | dbutil");
    assert_null(strstr(cluster_get_output(cluster), "ALTER ITEM"));
    assert_fails(cluster, "did you mean GRANT?", "echo 'help grnat;' | dbutil");
    assert_prints(cluster, "DROP USER", "echo 'help drop user \"Ann Lee\";' | dbutil");
    assert_prints(cluster, "Ann Lee", "echo 'show users;' | dbutil");
    assert_prints(cluster, "Lists the databases", "echo help | EQ_DBSERVER=127.0.0.1:%d dbutil",
                  cluster->port + 1);
}

TEST(test_scripts_and_pipes_take_the_new_statements)
{
    assert_prints(cluster, "DATABASE\nDEPOT\nSHOP\n", "echo 'show databases; quit; oops' | dbutil");
    assert_runs(cluster, "printf 'help quit\\nshow\\ndatabases;\\nquit\\noops;\\n' | dbutil -i");
    assert_contains(cluster_get_output(cluster), "dbutil>       > DATABASE\nDEPOT\nSHOP\ndbutil> ");
    assert_fails(cluster, "input:1: DIALOGS works only at the prompt", "echo dialogs | dbutil -i");
    assert_fails(cluster, "--dialogs needs a terminal", "dbutil --dialogs");
    cluster_write_file(
        cluster, "names",
        "create user\nhelp\n; database shop; create group\nquit\n; grant quit to help;\n"
        "create item {\nhelp, X2;\nquit, X2;\ndialogs, X2; }\nshow groups;\n");
    assert_prints(cluster, "SHOP: create item QUIT", "dbutil -n names");
    assert_prints(cluster, "Group quit", "dbutil -i <names");
    assert_runs(cluster, "echo 'drop user help; database shop; drop group quit; "
                         "drop item help, quit, dialogs;' | dbutil");
}

TEST(test_passwords_are_recognised_even_in_mistakes)
{
    static const char *const secret[] = {"create user a password \"x\";",
                                         "create user a pasword \"x\";",
                                         "create user a privileges dba, uadmin \"x\";",
                                         "alter pasword for user a to \"x\";",
                                         "connect as a \"x\";",
                                         "logon a x;",
                                         "database d password \"x\";",
                                         "rest-of-it\";"};
    static const char *const plain[] = {
        "create user a;", "drop user a, b;", "connect as a;",
        "alter user a privileges connect, dba; grant \"g\" to \"a\";", "create user a privileges;"};
    for (size_t i = 0; i < COUNT_OF(secret); i++) {
        assert_true(parser_may_hold_password(secret[i]));
    }
    for (size_t i = 0; i < COUNT_OF(plain); i++) {
        assert_false(parser_may_hold_password(plain[i]));
    }
}

TEST(test_tab_completes_keywords_and_names)
{
    static const char *const cases[][2] = {
        {"sh\t", "> SHOW"},
        {"database s\t", "database SHOP"},
        {"drop user a\t", "drop user \"Ann Lee\""},
        {"drop user dba, \"ann l\t", "dba, \"ann Lee\""},
        {"database shop; grant cl\t", "grant \"CLERK\""},
        {"database shop; grant read, write on orders, cu\t", "orders, CUSTOMERS"},
        {"database shop; revoke read on all from p\t", "from \"public\""},
        {"database shop; create iitem i = article:2.3, ce\t", "2.3, CENTS"},
        {"database shop; alter set days { name = x; add item ar\t", "add item ARTICLE"},
        {"database shop; create set s, d { cents(!da\t", "cents(!DAYS"},
        {"database shop; create set s, de\t", "s, DETAIL"},
        {"database depot; alter item pa\t", "alter item \"PART#\""},
        {"database shop;\nalter item\ncu\t", "CUSTOMER-NAME  CUSTOMER-NO\n      > CUSTOMER-N"},
    };
    struct terminal *terminal = terminal_start(cluster, "dbutil");
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        terminal_await_last(terminal, "dbutil>");
        terminal_type(terminal, cases[i][0]);
        terminal_await_last(terminal, cases[i][1]);
        terminal_press(terminal, "C-c");
    }
    terminal_await_last(terminal, "dbutil>");
    terminal_type(terminal, "create group fresh;\ndrop group f\t");
    terminal_await_last(terminal, "drop group \"fresh\"");
    terminal_type(terminal, ";\nquit\n");
    assert_int_equal(terminal_await_exit(terminal), 0);
    terminal_stop(terminal);
}

TEST(test_the_history_has_whole_statements_and_no_passwords)
{
    struct terminal *terminal = terminal_start(cluster, "rm -f " HISTORY "; dbutil -n");
    terminal_await_last(terminal, "dbutil>");
    terminal_type(terminal, "create user bo password\n\"hush\";\ncreate user cy pasword \"hush\";\n"
                            "show # hush\n  databases;\n");
    terminal_await_last(terminal, "SHOP\ndbutil>");
    terminal_press(terminal, "Up");
    terminal_await_last(terminal, "dbutil> show databases;");
    terminal_press(terminal, "C-u C-d");
    assert_int_equal(terminal_await_exit(terminal), 1);
    terminal_stop(terminal);
    assert_runs(cluster, "echo 'show databases;' | cmp - " HISTORY);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_every_topic_has_help_and_the_examples_run),
        cmocka_unit_test(test_scripts_and_pipes_take_the_new_statements),
        cmocka_unit_test(test_passwords_are_recognised_even_in_mistakes),
        cmocka_unit_test(test_tab_completes_keywords_and_names),
        cmocka_unit_test(test_the_history_has_whole_statements_and_no_passwords),
    };
    return cmocka_run_group_tests(tests, start_server, stop_server);
}

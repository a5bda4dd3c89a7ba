/* dbutil's full-screen dialogs in a real terminal, against a real server. */
#include "tests/support/cluster/terminal.h"

static struct cluster *cluster;
static struct terminal *terminal;

static int start_server(void **state)
{
    (void)state;
    cluster = cluster_create((struct cluster_options){0});
    assert_runs(cluster,
                "schema " TEST_SOURCE_DIRECTORY "/examples/shop.schema && dbcreate SHOP && "
                "dbschema " TEST_SOURCE_DIRECTORY "/examples/depot.schema && dbcreate DEPOT");
    return 0;
}

static int stop_server(void **state)
{
    (void)state;
    cluster_destroy(cluster);
    return 0;
}

/* Presses the keys, waits for the words, and returns the screen. */
static const char *press(const char *keys, const char *words)
{
    terminal_press(terminal, keys);
    return terminal_await(terminal, words);
}

/* Starts the dialogs, and chooses a database from their first list. */
static void start_dialogs(const char *command, const char *keys, const char *database)
{
    terminal = terminal_start(cluster, command);
    terminal_await(terminal, " Databases ");
    assert_contains(press(keys, "Leave the dialogs"), database);
}

/* Runs the script that is on the screen, and leaves the dialogs. */
static void run_and_leave(void)
{
    assert_null(strstr(press("r", "The script has run. Press Enter."), "hush"));
    assert_null(strstr(press("Enter", "Leave the dialogs"), " changes  "));
    terminal_press(terminal, "Escape");
    assert_int_equal(terminal_await_exit(terminal), 0);
    terminal_stop(terminal);
}

static void edit_users(void)
{
    press("/ Users Enter Enter n", "New user");
    press("DBA Enter", "\"dba\" exists already");
    terminal_press(terminal, "C-u");
    terminal_type(terminal, "änne\thush\"\\\thush\n");
    assert_null(strstr(terminal_await(terminal, "the two passwords differ"), "hush"));
    terminal_type(terminal, "\"\\\t\t\t \n");
    terminal_await(terminal, "> änne    CONNECT, UADMIN  new");
    press("g Space", "> [x]     CLERK");
    press("F8 Home Down d", "> old     -                dropped");
    press("F8", "4 changes");
}

static void edit_groups(void)
{
    press("Down Enter n audit Tab Space Enter", "> audit   DADMIN");
    press("m End Space", "> [x]     änne");
    press("F8 r R Down e", "> DAYS       [x]   [ ]    [x]");
    press("F8 Down r w Down r", "> DAYS       [ ]   [ ]    [ ]");
    press("F8 End m Down Space F8", "> public  -               0");
    press("F8 / Script Enter Enter", "r Run");
}

TEST(test_users_groups_and_privileges)
{
    assert_runs(cluster, "echo 'create user old;' | dbutil");
    start_dialogs("dbutil --dialogs", "End Enter", "SHOP");
    edit_users();
    edit_groups();
    terminal_await(terminal, "   1  DROP USER \"old\";\n"
                             "   2  CREATE USER \"änne\" PASSWORD \"********\";\n"
                             "   3  GRANT CONNECT, UADMIN TO \"änne\";\n"
                             "   4  DATABASE SHOP;\n"
                             "   5  REVOKE \"public\" FROM \"public\";\n"
                             "   6  GRANT \"CLERK\" TO \"änne\";\n"
                             "   7  REVOKE WRITE ON CUSTOMERS FROM \"CLERK\";\n"
                             "   8  REVOKE READ, WRITE ON DAYS FROM \"CLERK\";\n"
                             "   9  CREATE GROUP \"audit\";\n");
    press("s node1/eloqdb.cfg Enter", "File exists");
    press("C-u saved Enter", "The script is saved in saved.");
    press("c", "The check found no error");
    assert_runs(cluster, "grep -F '\"file:änne.password\"' saved && ! grep hush saved && "
                         "echo other >änne.password && dbutil -n saved");
    press("Enter", "r Run");
    run_and_leave();
    assert_runs(
        cluster,
        "echo 'show users;' | dbutil -u änne -p 'hush\"\\' >shown && "
        "! grep old shown && echo 'database shop; show groups;' | dbutil | tr -s ' \\n' ' '");
    assert_contains(
        cluster_get_output(cluster),
        "Group CLERK privileges - members public änne CUSTOMERS READ ORDERS WRITE "
        "Group audit privileges DADMIN members änne CUSTOMERS READ DAYS READ, ERASE ORDERS READ");
}

static void edit_items(void)
{
    press("/ Items Enter Enter d", "Error: PART# is the key of PARTS");
    press("n SHELF Tab 'X4; DROP SET PARTS' Enter", "is not valid for Type");
    press("C-u X5 Enter", "must be even");
    press("BSpace 4 Enter", "> SHELF     X4");
    press("Up Enter C-u TOTAL Tab C-u P16 Tab 2 Enter", "> TOTAL     P16");
    press("F8 / Index Enter Enter n BY-PART Enter", "needs at least one item");
    press("Tab Space Tab Space / PART Enter Enter Tab 2.3", "Segment 1        < PART# >");
    press("Enter", "> BY-PART     \"PART#\":2.3 (EMPTY)");
    press("Enter Tab Space Tab Tab Tab Left Enter", "> BY-PART     \"PART#\":2.3, SHELF");
    press("F8", "6 changes");
}

static void edit_sets(void)
{
    press("/ sets Enter Down Enter n SHELVES Tab Left Tab Left Enter",
          "Not valid yet: no path leads to automatic master SHELVES");
    press("Up Enter i End Enter", "item  SHELF");
    press("/ SHELF Enter p Tab Left Tab Tab Space", "Primary path  [x]");
    press("Enter", "to SHELVES, primary");
    press("/ F8 x Tab german Enter", "index  BY-PART   GERMAN@NOFOLD");
    press("/ QUANTITY Enter d", "(none)");
    press("F8 Home e C-u STOCK Tab C-u 99 Enter", "> STOCK");
    press("F8 Home Down Down Enter End r", "SHELVES      [x]   [x]");
    press("w", "> STOCK        [x]   [ ]");
    press("F8 F8 / Schema Enter Enter End", "INDEX:    BY-PART / \"GERMAN@NOFOLD\";");
    press("F8 / Undo Enter Enter", "Taken back: ALTER SET PARTS NAME = STOCK;");
}

TEST(test_structure)
{
    start_dialogs("dbutil --dialogs", "Enter", "DEPOT");
    edit_items();
    edit_sets();
    press("/ Script Enter Enter", "   8  CREATE SET SHELVES, AUTOMATIC { SHELF; }\n"
                                  "   9  ALTER SET ORDER-LINES ADD ITEM SHELF;\n"
                                  "  10  ALTER SET ORDER-LINES ADD PATH SHELF(!SHELVES);\n"
                                  "  11  ALTER SET ORDER-LINES ADD INDEX BY-PART / \"german\";\n"
                                  "  12  ALTER SET ORDER-LINES DROP ITEM QUANTITY;\n"
                                  "  13  REVOKE WRITE ON PARTS FROM \"public\";\n");
    run_and_leave();
    assert_runs(cluster, "prschema DEPOT | tr -s ' \\n' ' '");
    assert_contains(cluster_get_output(cluster), "TOTAL, P16 (2); SHELF, X4;");
    assert_contains(cluster_get_output(cluster), "BY-PART = PART#:2.3, SHELF;");
    assert_contains(
        cluster_get_output(cluster),
        "PART# (PARTS), TOTAL, LINE#, SHELF (!SHELVES); INDEX: BY-PART / \"GERMAN@NOFOLD\";");
}

TEST(test_a_script_that_fails_changes_nothing_and_keeps_the_draft)
{
    terminal = terminal_start(cluster, "stty -g >before; dbutil; stty -g >after");
    terminal_await_last(terminal, "dbutil>");
    terminal_type(terminal, "database shop; dialogs\n");
    terminal_await(terminal, "Leave the dialogs");
    press("Down Enter n first Enter n second Enter", "> second");
    assert_runs(cluster, "echo 'create user second;' | dbutil");
    press("C-c C-c", "Your changes have not run");
    press("Down Enter r", "script:3: there is a user \"second\" already");
    terminal_await(terminal, "nothing was changed. Press Enter.");
    assert_runs(cluster, "echo 'show users;' | dbutil >shown && ! grep first shown");
    press("Enter", "   1  CREATE USER \"first\";");
    press("F8 F8 End Enter", "dbutil> database shop; dialogs");
    terminal_await_last(terminal, "dbutil>");

    /* The size changes while the dialogs are closed. */
    terminal_resize(terminal, 60, 12);
    terminal_type(terminal, "dialogs\n");
    terminal_await(terminal, "dbutil (1 of 11)");
    press("F8", "dbutil> dialogs");
    terminal_await_last(terminal, "dbutil>");
    terminal_type(terminal, "quit\n");
    terminal_await_exit(terminal);
    terminal_stop(terminal);
    assert_runs(cluster, "cmp before after");
}

TEST(test_values_are_cut_only_once_loss_is_allowed)
{
    cluster_write_file(cluster, "names.csv", "CUSTOMER-NO,CUSTOMER-NAME\n1,Hardware\n");
    assert_runs(cluster, "echo 'database shop; grant write on all to \"dba\";' | dbutil && "
                         "dbimport -u dba --csv -s names.csv SHOP CUSTOMERS");
    start_dialogs("dbutil --dialogs", "End Enter", "SHOP");
    press("/ Items Enter Enter Down Enter Tab C-u X4 Enter F8 / Script Enter Enter r",
          "1 entry does not fit the new structure");
    terminal_await(terminal, "Press Enter.");
    press("Enter l", "WILL BE CUT");
    run_and_leave();
    assert_prints(cluster, "Hard",
                  "dbexport -u dba --csv -s out.csv SHOP CUSTOMERS && cat out.csv");
    assert_null(strstr(cluster_get_output(cluster), "Hardw"));
}

TEST(test_long_lists_odd_names_and_small_screens)
{
    assert_runs(
        cluster,
        "{ seq -f 'create user u%%g;' 1000 2999; "
        "printf 'create user \"a\\302\\2332J\\377漢\"; create user x%%0127d;' 0; } | dbutil");
    start_dialogs("dbutil --dialogs", "Enter", "DEPOT");
    press("Down Enter", "> a\\xc2\\x9b2J\\xff漢");
    press("d NPage NPage End", "00000~  -");
    press("/ u2345 Enter", "> u2345");
    press("/ F8 NPage", " Users (19 of 200");
    terminal_resize(terminal, 2, 2);
    terminal_press(terminal, "Down Enter Tab F8");
    terminal_resize(terminal, 40, 10);
    terminal_await(terminal, " Users (20 of 200");
    terminal_resize(terminal, 120, 40);
    terminal_await(terminal,
                   "\n\n Enter Edit  n New  d Drop or keep  g Groups  / Filter  Esc Back\n");
    press("F8 / Script Enter Enter", "DROP USER \"a\\xc2\\x9b2J\\xff漢\";");
    press("c", "users: drop user a\\xc2\\x9b2J");
    terminal_await(terminal, "Press Enter.");
    press("Enter", "r Run");
    run_and_leave();
}

TEST(test_the_dialogs_say_what_is_missing)
{
    terminal = terminal_start(cluster, "dbutil --dialogs -u nobody; TERM=dumb dbutil --dialogs; "
                                       "TERM=unheard-of dbutil --dialogs");
    assert_int_equal(terminal_await_exit(terminal), 1);
    assert_contains(terminal_await(terminal, "can place its cursor"), "dbutil: ");
    terminal_await(terminal, "the type of the terminal is unknown");
    terminal_stop(terminal);
    terminal = terminal_start(cluster, "dbutil --dialogs -u public");
    terminal_await(terminal, " Databases ");
    press("F8 Down Down Enter", "Choose a database first.");
    press("Up Enter", "Seeing the users takes DBA, UADMIN or DBPRIV.");
    press("F8 Home Enter End Enter / Items Enter Enter", "Working on the structure takes DADMIN.");
    terminal_stop(terminal);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_users_groups_and_privileges),
        cmocka_unit_test(test_structure),
        cmocka_unit_test(test_a_script_that_fails_changes_nothing_and_keeps_the_draft),
        cmocka_unit_test(test_values_are_cut_only_once_loss_is_allowed),
        cmocka_unit_test(test_long_lists_odd_names_and_small_screens),
        cmocka_unit_test(test_the_dialogs_say_what_is_missing),
    };
    return cmocka_run_group_tests(tests, start_server, stop_server);
}

/* query3k in a real terminal: editing, questions, progress and Ctrl-C. */
#include "tests/query/fixture.h"
#include "tests/support/cluster/program.h"
#include "tests/support/cluster/terminal.h"

#define HAS_NO_LOCKS "! dbctl list lock | grep SHOP"

static struct cluster *cluster;

static int start_server(void **state)
{
    (void)state;
    cluster = cluster_create((struct cluster_options){0});
    fixture_create_shop(cluster, 9800);
    return 0;
}

static int stop_server(void **state)
{
    (void)state;
    cluster_destroy(cluster);
    return 0;
}

static struct terminal *start(const char *command)
{
    assert_runs(cluster, "rm -f paused");
    struct terminal *terminal = terminal_start(cluster, command);
    terminal_await_last(terminal, ">");
    return terminal;
}

static void converse(struct terminal *terminal, const char *typed, const char *answer)
{
    terminal_type(terminal, typed);
    terminal_await_last(terminal, answer);
}

static void finish(struct terminal *terminal)
{
    terminal_type(terminal, "exit\n");
    assert_int_equal(terminal_await_exit(terminal), 0);
    terminal_stop(terminal);
}

TEST(test_completion_history_and_passwords)
{
    struct terminal *terminal = start("query3k");
    converse(terminal, "b=shop\n", "PASSWORD = >>");
    converse(terminal, "hidden\n", "PASSWORD = >>\nMODE = >>");
    converse(terminal, "5\npassword=private\nmultif", ">multif");
    terminal_press(terminal, "Tab");
    terminal_await_last(terminal, ">MULTIFIND");
    terminal_press(terminal, "C-u");
    converse(terminal, "find customers.customer-na", "customer-na");
    terminal_press(terminal, "Tab");
    terminal_await_last(terminal, "customers.CUSTOMER-NAME");
    converse(terminal, "=\"Customer 7\"\n", "1  ENTRIES QUALIFIED\n>");
    terminal_press(terminal, "Up Left BSpace");
    converse(terminal, "4@\n", "11  ENTRIES QUALIFIED\n>");
    converse(terminal, "redo 2\n", "\"Customer 7\"");
    converse(terminal, "\nlist ord", "1  ENTRIES QUALIFIED\n>list ord");
    terminal_press(terminal, "Tab Tab");
    terminal_await(terminal, "ORDER-DAY");
    terminal_press(terminal, "C-c");
    terminal_await_last(terminal, "\n>");
    finish(terminal);
    assert_prints(cluster, "b=shop",
                  "cd .local/state/eloquorum && ! grep 'hidden\\|private' query3k_history && cat "
                  "query3k_history");
}

TEST(test_a_person_is_asked_and_can_try_again)
{
    struct terminal *terminal = start("query3k -b SHOP");
    converse(terminal, "find customer-no=50\n",
             "CUSTOMERS,ORDERS\nWHICH SET DO YOU WISH TO USE?\n>>");
    converse(terminal, "days\n", ">>days\nWHICH SET DO YOU WISH TO USE?\n>>");
    converse(terminal, "customers\n", "1  ENTRIES QUALIFIED\n>");
    converse(terminal, "delete\n", "(YES OR NO)?\n>>");
    converse(terminal, "no\nadd customers\nx\n", "x is not a number\nCUSTOMER-NO     =>>");
    converse(terminal, "50\nAgain\n", "(status 43)\n\nCUSTOMER-NO     =>>");
    converse(terminal, "51\nM\xc3\xbcller\n//\nfind customer-no=51\n", "1  ENTRIES QUALIFIED\n>");
    converse(terminal, "report d,customer-no,3\nd,nme,40\n", "press Ctrl-C\n>>");
    converse(terminal, "d,customer-name,32;end\n", " 51 M\xc3\xbcller\n>");
    converse(terminal, "subset nonsense\ndelete\n", "RECORD HAS NOT YET BEEN FOUND\n>");
    converse(terminal, "undo\ndelete\nyes\nfind customer-no>50\n", "0  ENTRIES QUALIFIED\n>");
    converse(terminal, "find customer-no<4\nr lines=2;pause;d,customer-no,3;end\n",
             "  1\n  2\nPRESS RETURN FOR THE NEXT PAGE");
    converse(terminal, "\n", "  3\n>");
    cluster_write_file(cluster, "file", "FIND CUSTOMER-NO=\"\"\nWRONG\nEXIT\n");
    converse(terminal, "xeq file,nodata\n", "VALUE OF - CUSTOMER-NO\n>>");
    converse(terminal, "9\n", "file, line 2: there is no command WRONG\n>");
    converse(terminal, "subset nonsense\nclose shop\nundo\n", "there is no SUBSET to undo\n>");
    finish(terminal);
}

TEST(test_ctrl_c_in_a_search_asks_and_holds_no_lock)
{
    for (int continues = 0; continues <= 1; continues++) {
        struct terminal *terminal = start(WITH_HOOK(idb_get, 5000) "query3k -b SHOP");
        converse(terminal, "find cents=100\n", "] 4096 entries read");
        cluster_await(cluster, "test -e paused");
        assert_prints(cluster, "ORDERS", "dbctl list lock");
        terminal_press(terminal, "C-c");
        terminal_await_last(terminal,
                            "4999 ENTRIES HAVE QUALIFIED, DO YOU WANT TO CONTINUE SEARCHING?\n>>");
        assert_runs(cluster, HAS_NO_LOCKS);
        converse(terminal, continues ? "yes\n" : "no\n",
                 continues ? "9800  ENTRIES QUALIFIED\n>" : "4999  ENTRIES QUALIFIED\n>");
        assert_runs(cluster, HAS_NO_LOCKS);
        finish(terminal);
    }
}

static void interrupt_when_paused(struct terminal *terminal, const char *message)
{
    cluster_await(cluster, "test -e paused");
    terminal_press(terminal, "C-c");
    terminal_await_last(terminal, message);
    assert_runs(cluster, HAS_NO_LOCKS);
}

TEST(test_ctrl_c_ends_a_report_and_undoes_a_change)
{
    struct terminal *terminal = start(WITH_HOOK(idb_get, 15000) "query3k -b SHOP");
    converse(terminal, "find cents=100\nreport s,order-day;d,cents,9;end\n", "] 4096 entries read");
    interrupt_when_paused(terminal, "ERROR: interrupted\n>");
    finish(terminal);
    terminal = start(WITH_HOOK(idb_delete, 50) "query3k -b SHOP");
    terminal_type(terminal, "find cents=100\ndelete\nyes\n");
    interrupt_when_paused(terminal, "nothing was changed: interrupted\n>");
    converse(terminal, "find cents=100\n", "9800  ENTRIES QUALIFIED\n>");
    finish(terminal);
}

TEST(test_ctrl_c_ends_the_wait_for_a_lock)
{
    struct program holder = program_start("SHOP", 1);
    assert_int_equal(holder.idb_lock(holder.base, "ORDERS", 3, holder.status), S_OK);
    struct terminal *terminal = start("query3k -b SHOP");
    converse(terminal, "find order-no=1\n", "Ctrl-C gives up");
    terminal_press(terminal, "C-c");
    terminal_await_last(terminal, "ERROR: interrupted\n>");
    converse(terminal, "find order-no=2\n", "Ctrl-C gives up");
    holder.idb_exit();
    terminal_await_last(terminal, "1  ENTRIES QUALIFIED\n>");
    assert_runs(cluster, HAS_NO_LOCKS);
    finish(terminal);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_completion_history_and_passwords),
        cmocka_unit_test(test_a_person_is_asked_and_can_try_again),
        cmocka_unit_test(test_ctrl_c_in_a_search_asks_and_holds_no_lock),
        cmocka_unit_test(test_ctrl_c_ends_a_report_and_undoes_a_change),
        cmocka_unit_test(test_ctrl_c_ends_the_wait_for_a_lock)};
    return cmocka_run_group_tests(tests, start_server, stop_server);
}

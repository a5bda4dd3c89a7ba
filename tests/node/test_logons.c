/* A node judges a logon by the latest users that it can know of, and not by its last checkpoint. */
#include "access.pb-c.h"
#include "common/auth/password.h"
#include "common/auth/spelling.h"
#include "tests/node/shop.h"

enum {
    PATIENCE_MS = 2000
};

static Access__Statement make_statement(Access__Verb verb, char **user)
{
    Access__Statement statement = ACCESS__STATEMENT__INIT;
    statement.verb = verb;
    statement.users = user;
    statement.n_users = 1;
    return statement;
}

static void administer(struct caller *dba, Access__Statement statement)
{
    Access__Script script = ACCESS__SCRIPT__INIT;
    script.statements = (Access__Statement *[]){&statement};
    script.n_statements = 1;
    struct buffer encoded = {0};
    message_append(&encoded, &script.base);
    Client__Call *call = caller_make_call(dba, CLIENT__OPERATION__ADMINISTER);
    call->argument = message_make_bytes(buffer_view(&encoded));
    caller_send(dba, call);
    buffer_free(&encoded);
    assert_int_equal(caller_await_status(dba), S_OK);
}

static void change_privileges(struct caller *dba, char *user, uint32_t privileges, bool revoke)
{
    Access__Statement statement = make_statement(ACCESS__VERB__USER_PRIVILEGES, &user);
    statement.privileges = privileges;
    statement.revoke = revoke;
    administer(dba, statement);
}

static void create_administrator(struct caller *dba, char *user)
{
    administer(dba, make_statement(ACCESS__VERB__CREATE_USER, &user));
    change_privileges(dba, user, PRIVILEGE_CONNECT | PRIVILEGE_DBA, false);
}

static void set_password(struct caller *dba, char *user, const char *password)
{
    struct verifier verifier = password_make_verifier(password);
    Access__Statement statement = make_statement(ACCESS__VERB__ALTER_PASSWORD, &user);
    statement.verifier = message_make_bytes(bytes_make(&verifier, sizeof verifier));
    administer(dba, statement);
}

/* Node B comes back alone, and so never learns how much of its log is committed. */
static void crash_all(struct scripted_replicas *replicas)
{
    replicas->nodes[A].frozen = replicas->nodes[C].frozen = true;
    scripted_replicas_restart(replicas, B, RECORD_FORMAT_NEWEST);
}

static int32_t log_on_to_b(struct caller *caller, const char *user, const char *password)
{
    caller_log_on(caller, B, user, password);
    scripted_replicas_pass_time(caller->replicas, PATIENCE_MS);
    return caller_get_status(caller);
}

TEST(test_a_replaced_password_stays_replaced_after_a_crash)
{
    struct scripted_replicas *replicas = scripted_replicas_create(RECORD_FORMAT_NEWEST);
    struct caller dba = caller_start(replicas, "dba");
    create_administrator(&dba, "keeper");
    set_password(&dba, "keeper", "old");
    scripted_replicas_write_checkpoints(replicas);
    set_password(&dba, "keeper", "new");
    set_password(&dba, "dba", "first");
    crash_all(replicas);
    struct caller visitor = {.replicas = replicas};
    if (log_on_to_b(&visitor, "keeper", "old") != S_BAD_PASSWORD ||
        log_on_to_b(&visitor, "dba", "") != S_BAD_PASSWORD) {
        fail_test("a replaced password was accepted");
    }
    assert_int_equal(log_on_to_b(&visitor, "keeper", "new"), S_OK);
    assert_int_equal(caller_run_command(&visitor, "forwardlog", "status"), S_OK);
    scripted_replicas_destroy(replicas);
}

TEST(test_an_umlaut_in_a_password_matches_in_each_character_set)
{
    struct scripted_replicas *replicas = scripted_replicas_create(RECORD_FORMAT_NEWEST);
    struct caller dba = caller_start(replicas, "dba");
    create_administrator(&dba, "keeper");
    set_password(&dba, "keeper", "t\xc3\xbcr");
    struct caller visitor = {.replicas = replicas};
    assert_int_equal(log_on_to_b(&visitor, "keeper", "t\xfcr"), S_OK);
    assert_int_equal(log_on_to_b(&visitor, "keeper", "t\xcfr"), S_OK);
    assert_int_equal(log_on_to_b(&visitor, "keeper", "t\xf6r"), S_BAD_PASSWORD);
    struct verifier verifier = password_make_verifier("t\xfcr");
    assert_true(password_matches(&verifier, "t\xc3\xbcr"));
    scripted_replicas_destroy(replicas);
}

static bool has_spelling(const char *given, const char *stored)
{
    struct spellings spellings;
    spelling_list(given, &spellings);
    assert_string_equal(spellings.texts[0], given);
    for (size_t i = 0; i < spellings.count; i++) {
        if (strcmp(spellings.texts[i], stored) == 0) {
            return true;
        }
    }
    return false;
}

TEST(test_a_composed_umlaut_and_a_decomposed_one_match)
{
    static const char *const unicode[] = {"t\xc3\xbcr", "tu\xcc\x88r"};
    static const char *const all[] = {"t\xc3\xbcr", "tu\xcc\x88r", "t\xfcr", "t\xcfr"};
    for (size_t i = 0; i < COUNT_OF(unicode); i++) {
        for (size_t k = 0; k < COUNT_OF(all); k++) {
            assert_true(has_spelling(unicode[i], all[k]));
            assert_true(has_spelling(all[k], unicode[i]));
        }
        assert_false(has_spelling(unicode[i], "tur"));
    }
    /* The kelvin sign's normal form is a K. */
    assert_false(has_spelling("\xe2\x84\xaa", "K"));
    /* Its other spellings are too long, and must not be cut to fit. */
    char longest[ACCESS_PASSWORD_MAX_BYTES + 1] = "";
    struct spellings spellings;
    spelling_list(memset(longest, 0xc4, sizeof longest - 1), &spellings);
    assert_int_equal(spellings.count, 1);
}

TEST(test_what_was_revoked_stays_revoked_after_a_crash)
{
    struct scripted_replicas *replicas = scripted_replicas_create(RECORD_FORMAT_NEWEST);
    struct caller dba = caller_start(replicas, "dba");
    create_administrator(&dba, "dropped");
    create_administrator(&dba, "barred");
    create_administrator(&dba, "demoted");
    scripted_replicas_write_checkpoints(replicas);
    administer(&dba, make_statement(ACCESS__VERB__DROP_USER, (char *[]){"dropped"}));
    change_privileges(&dba, "barred", PRIVILEGE_CONNECT | PRIVILEGE_DBA, true);
    change_privileges(&dba, "demoted", PRIVILEGE_DBA, true);
    change_privileges(&dba, "public", PRIVILEGE_DBA, false);
    create_administrator(&dba, "added");
    crash_all(replicas);
    struct caller visitor = {.replicas = replicas};
    assert_int_equal(log_on_to_b(&visitor, "dropped", ""), S_BAD_LOGON);
    assert_int_equal(log_on_to_b(&visitor, "barred", ""), S_BAD_LOGON);
    assert_int_equal(log_on_to_b(&visitor, "demoted", ""), S_OK);
    assert_int_equal(caller_run_command(&visitor, "forwardlog", "status"), S_DENIED);

    /* For all that the node knows, these grants were never committed. */
    assert_int_equal(log_on_to_b(&visitor, "added", ""), S_BAD_LOGON);
    assert_int_equal(log_on_to_b(&visitor, "public", ""), S_OK);
    assert_int_equal(caller_run_command(&visitor, "forwardlog", "status"), S_DENIED);
    scripted_replicas_destroy(replicas);
}

TEST(test_a_connection_loses_a_privilege_though_the_leader_dies_at_once)
{
    struct scripted_replicas *replicas = scripted_replicas_create(RECORD_FORMAT_NEWEST);
    struct caller dba = caller_start(replicas, "dba");
    create_administrator(&dba, "demoted");
    scripted_replicas_pass_time(replicas, 2 * SCRIPTED_CLUSTER_HEARTBEAT_MS);
    struct caller visitor = {.replicas = replicas};
    assert_int_equal(caller_log_on(&visitor, B, "demoted", ""), S_OK);
    assert_int_equal(caller_run_command(&visitor, "forwardlog", "status"), S_OK);
    change_privileges(&dba, "demoted", PRIVILEGE_DBA, true);
    replicas->nodes[A].frozen = replicas->nodes[C].frozen = true;
    scripted_replicas_pass_time(replicas, PATIENCE_MS);
    assert_true(image_get_lsn(scripted_replicas_get_image(replicas, B)) <
                image_get_lsn(scripted_replicas_get_image(replicas, A)));
    if (caller_run_command(&visitor, "forwardlog", "status") != S_DENIED) {
        fail_test("a revoked privilege was used");
    }
    scripted_replicas_destroy(replicas);
}

static bool is_given_entries_by_b(struct scripted_replicas *replicas)
{
    struct caller visitor = {.replicas = replicas};
    assert_int_equal(log_on_to_b(&visitor, "public", ""), S_OK);
    Client__Extract extract = CLIENT__EXTRACT__INIT;
    extract.database = 1;
    extract.set = BINS;
    Client__Request request = CLIENT__REQUEST__INIT;
    request.body_case = CLIENT__REQUEST__BODY_EXTRACT;
    request.extract = &extract;
    scripted_replicas_send(replicas, visitor.connection, &request);
    const Client__Response *response =
        message_decode(&client__response__descriptor, buffer_view(&visitor.connection->response),
                       &replicas->arena);
    return response->body_case == CLIENT__RESPONSE__BODY_PIECE && response->piece->data.len > 0;
}

TEST(test_a_set_that_was_closed_to_a_user_is_not_exported_after_a_crash)
{
    for (int revokes = 0; revokes < 2; revokes++) {
        struct shop shop = shop_open(RECORD_FORMAT_NEWEST);
        scripted_replicas_write_checkpoints(shop.replicas);
        struct caller dba = caller_start(shop.replicas, "dba");
        if (revokes) {
            Access__Statement statement =
                make_statement(ACCESS__VERB__MEMBERSHIP, (char *[]){"public"});
            statement.database = "SHOP";
            statement.groups = (char *[]){"public"};
            statement.n_groups = 1;
            statement.revoke = true;
            administer(&dba, statement);
        }
        crash_all(shop.replicas);
        if (is_given_entries_by_b(shop.replicas) == revokes) {
            fail_test(revokes ? "a revoked right was used" : "an export was refused");
        }
        scripted_replicas_destroy(shop.replicas);
    }
}

TEST(test_a_follower_heeds_a_change_before_it_hears_of_the_commit)
{
    struct scripted_replicas *replicas = scripted_replicas_create(RECORD_FORMAT_NEWEST);
    struct caller dba = caller_start(replicas, "dba");
    struct caller visitor = {.replicas = replicas};
    assert_int_equal(caller_log_on(&visitor, B, "public", ""), S_OK);
    change_privileges(&dba, "public", PRIVILEGE_CONNECT, true);
    assert_true(image_get_lsn(scripted_replicas_get_image(replicas, B)) <
                image_get_lsn(scripted_replicas_get_image(replicas, A)));
    assert_int_equal(caller_log_on(&visitor, B, "public", ""), S_BAD_LOGON);
    scripted_replicas_destroy(replicas);
}

TEST(test_a_node_that_missed_a_change_waits_for_news)
{
    struct scripted_replicas *replicas = scripted_replicas_create(RECORD_FORMAT_NEWEST);
    scripted_replicas_replace_leader(replicas);
    struct caller dba = caller_start(replicas, "dba");
    scripted_replicas_pass_time(replicas, PATIENCE_MS);
    change_privileges(&dba, "public", PRIVILEGE_CONNECT, true);
    struct caller visitor = {.replicas = replicas};
    assert_int_equal(caller_log_on(&visitor, A, "public", ""), UNANSWERED);
    replicas->nodes[A].frozen = false;
    scripted_replicas_pass_time(replicas, PATIENCE_MS);
    assert_int_equal(caller_get_status(&visitor), S_BAD_LOGON);
    scripted_replicas_destroy(replicas);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_a_replaced_password_stays_replaced_after_a_crash),
        cmocka_unit_test(test_an_umlaut_in_a_password_matches_in_each_character_set),
        cmocka_unit_test(test_a_composed_umlaut_and_a_decomposed_one_match),
        cmocka_unit_test(test_what_was_revoked_stays_revoked_after_a_crash),
        cmocka_unit_test(test_a_connection_loses_a_privilege_though_the_leader_dies_at_once),
        cmocka_unit_test(test_a_set_that_was_closed_to_a_user_is_not_exported_after_a_crash),
        cmocka_unit_test(test_a_follower_heeds_a_change_before_it_hears_of_the_commit),
        cmocka_unit_test(test_a_node_that_missed_a_change_waits_for_news),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

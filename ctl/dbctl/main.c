/*
 * dbctl: parses the command line, and passes each command to the module that runs it. Any other
 * command is the server's own: it is sent as it was typed, and the answer is printed.
 */
#include <stdio.h>
#include <strings.h>

#include "common/base/memory.h"
#include "common/base/system.h"
#include "common/protocol/status.h"
#include "ctl/dbctl/backup/backups.h"
#include "ctl/dbctl/cluster/cluster.h"
#include "ctl/dbctl/cluster/reform.h"
#include "ctl/dbctl/cluster/unfence.h"
#include "ctl/dbctl/database/dbrestore.h"
#include "ctl/dbctl/database/dbstore.h"
#include "ctl/dbctl/database/properties.h"
#include "ctl/dbctl/input.h"
#include "ctl/dbctl/listings.h"
#include "ctl/dbctl/old_commands.h"
#include "ctl/dbctl/security/certificates.h"
#include "ctl/dbctl/security/rescue.h"
#include "ctl/shared/admin.h"

enum {
    DONE_WITHIN_MS = 300000, /* ending backup mode may have much to write */
    POLL_EVERY_MS = 20,
    LEADER_WITHIN_MS = 10000
};

static const struct tool tool = {
    .name = "dbctl",
    .letters = "+c:ie" ADMIN_LETTERS,
    .long_options = {{"json", 'j', false}},
    .old_options = {TOOL_OLD_DEBUG},
    .usage =
        "usage: dbctl [options] command\n"
        "Administers running servers.\n\n"
        "  cluster status [--json]         show each node; fails if none is serving\n"
        "  cluster restart [NODE ...] [--timeout SECONDS] [--allow-pause]\n"
        "                                  restart each in turn, with its new program and "
        "settings\n"
        "  cluster wait [NODE ...] [--timeout SECONDS]\n"
        "                                  wait until each is up and has caught up\n"
        "  cluster switchover [NODE]       make another node the leader\n"
        "  cluster add|remove NODE         a node that is added is a standby: it has no vote\n"
        "  cluster add NODE --force        even if the leader has not heard of it yet\n"
        "  cluster promote|demote NODE     make it a voter once it has caught up, or a standby\n"
        "  cluster rejoin NODE             bring back a voter that has lost its files\n"
        "  cluster verify                  compare the content of all nodes\n"
        "  cluster reform CONFIG           offline: make a new cluster of this stopped survivor\n"
        "  cluster reform CONFIG --beside  offline: reform a copy, and leave the original serving\n"
        "  cluster unfence CONFIG          offline: let a fenced node serve again\n"
        "  backup create DIR [--rate MB]   stream a backup into a directory on this machine\n"
        "  backup add REPOSITORY [--full] [--full-every N] [--rate MB] [--restore] [--scratch "
        "DIR]\n"
        "                                  add a full or an incremental backup, and check it\n"
        "  backup prune REPOSITORY [--keep N] [--keep-days D] [--archive DIR] [--config FILE]\n"
        "               [--dry-run]        offline: delete old backups, and the log that they "
        "needed\n"
        "  backup verify DIR [--restore] [--scratch DIR] [--logs DIR] [--until TIME]\n"
        "                                  offline: read all of it, or restore it and check that\n"
        "  backup list DIR [--logs DIR]    offline: show the times that can be recovered\n"
        "  restore BACKUP [--config FILE] [--logs DIR] [--until TIME] [--entry N]\n"
        "                                  offline: load it into new volumes, and roll forward\n"
        "                                  (--logs may be repeated, here and above)\n"
        "  dbstore DB DEVICE[:FILE]        store one database\n"
        "  dbrestore [/info] DEVICE[:FILE] [NEW-NAME]\n"
        "  list session|dbopen|db|lock|thread [TID|DB] [COLUMN=PATTERN ...]\n"
        "                                  list what is in use; also /notitle and /count\n"
        "  cancelthread TID                end a session's wait\n"
        "  killthread TID                  end a session\n"
        "  property DB [NAME=VALUE ...]    show or set a database's HP3K_ properties\n"
        "  tls create DIR HOST[,NAME...] ... [--cluster NAME] [--days N]\n"
        "                                  offline: make or renew node1.pem, node2.pem, ..., and a "
        "CA\n"
        "  tls client DIR NAME [--days N]  offline: make a certificate for programs\n"
        "  reset-dba CONFIG LOGON-FILE     on a node: give dba its privileges, and that file's "
        "password\n"
        "                                  (a random one, if there is no such file)\n"
        "  help [command]                  ask the server for its commands\n"
        "These go to each server that -h names, or else EQ_DBSERVER:\n"
        "  backup start|stop|status        freeze its data volumes, so that they can be copied\n"
        "  forwardlog status|restart       show its log and archive, or close the segment\n"
        "  logfile PATH                    send its messages elsewhere\n"
        "  logflags FLAGS                  *0 errors, *1 events, *2 details\n"
        "  shutdown [SECONDS|cancel]       stop it, now or later\n\n"
        "  --json       print a listing or a status as JSON; it may also follow the command\n"
        "  -i           read commands from standard input, one on each line, up to exit\n"
        "  -e           with -i: do not echo them\n"
        "  -c file      on a node: reach the cluster as that node does, with no "
        "password\n" ADMIN_USAGE};

/* Sends the command line's words until the server is done with them, and prints its answer. */
static bool dbctl_send_command(const struct member_list *member_list,
                               struct rpc_connection *connection,
                               const struct tool_options *options, struct error *error)
{
    struct arena arena = {0};
    const Client__Reply *reply;
    uint64_t deadline_ms = system_read_clock_ms() + DONE_WITHIN_MS;
    for (;;) {
        reply = rpc_send_command(connection, &member_list->login, options->words,
                                 options->word_count, DONE_WITHIN_MS, &arena);
        if (!reply || reply->status != COMMAND_AGAIN || system_read_clock_ms() >= deadline_ms) {
            break;
        }
        system_sleep_ms(POLL_EVERY_MS);
    }
    bool ok = reply && reply->status == S_OK;
    if (ok) {
        fputs(reply->text, stdout);
    } else if (reply && reply->status == S_BAD_PASSWORD) {
        error_set(error, "%.500s; give a logon with -u and -p, or in EQ_DBADMIN", reply->text);
    } else if (reply) {
        error_set(error, "%.*s", (int)strcspn(reply->text, "\n"), reply->text);
    } else {
        error_set(error, "the server did not answer the command");
    }
    arena_free(&arena);
    return ok;
}

/*
 * Sends the command to every server that was named. One that is down is skipped, as long as another
 * is reached. The error is that of the first to refuse.
 */
static bool dbctl_send_to_each(struct member_list *member_list, const struct tool_options *options,
                               struct error *error)
{
    struct rpc_connection connection;
    rpc_init(&connection);
    struct arena arena = {0};
    Client__Hello hello = CLIENT__HELLO__INIT;
    bool reached = false;
    bool ok = true;
    for (uint32_t i = 0; i < member_list->given_count; i++) {
        const Client__Welcome *welcome;
        if (member_list_greet(member_list, i, &connection, &hello, &arena, &welcome) ==
            MEMBER_LIST_FOUND) {
            reached = true;
            struct error *first = ok ? error : &(struct error){0};
            if (welcome->activity[0] != '\0') {
                ok = error_set(first, "node %u does not accept commands yet: %s", welcome->node,
                               welcome->activity);
            } else if (!dbctl_send_command(member_list, &connection, options, first)) {
                ok = false;
            }
        } else if (member_list->given_count > 1) {
            fprintf(stderr, "dbctl: skipping %s\n", member_list->trouble.text);
        }
    }
    arena_free(&arena);
    rpc_free(&connection);
    if (!reached) {
        return error_set(error, "no server answers: %s", member_list->trouble.text);
    }
    return ok;
}

static bool dbctl_send_to_leader(struct member_list *member_list,
                                 const struct tool_options *options, struct error *error)
{
    struct rpc_connection connection;
    rpc_init(&connection);
    uint64_t deadline_ms = system_read_clock_ms() + LEADER_WITHIN_MS;
    bool ok;
    if (member_list_find_leader(member_list, &connection, deadline_ms) == MEMBER_LIST_FOUND) {
        ok = dbctl_send_command(member_list, &connection, options, error);
    } else {
        ok = error_set(error, "cannot reach a leader: %s", member_list->trouble.text);
    }
    rpc_free(&connection);
    return ok;
}

static bool dbctl_is_command(const struct tool_options *options, const char *word)
{
    return strcasecmp(options->words[0], word) == 0;
}

static bool dbctl_has_verb(const struct tool_options *options, const char *verb)
{
    return options->word_count > 1 && strcasecmp(options->words[1], verb) == 0;
}

static bool dbctl_asks_state(const struct tool_options *options)
{
    return (dbctl_is_command(options, "backup") || dbctl_is_command(options, "forwardlog")) &&
           options->word_count == 2 && dbctl_has_verb(options, "status");
}

/*
 * Turns a --json among the words into the option, and fails if the command has no JSON output. The
 * other words are copied to `words`. That needs space for one more, since `cluster` and `backup`
 * parse their own options, and get --json as their last word.
 */
static bool dbctl_take_json(struct tool_options *options, char **words)
{
    size_t count = 0;
    words[count++] = options->words[0];
    for (size_t i = 1; i < options->word_count; i++) {
        if (strcmp(options->words[i], "--json") == 0) {
            options->values['j'] = "";
        } else {
            words[count++] = options->words[i];
        }
    }
    options->words = words;
    options->word_count = count;
    if (!options->values['j'] || dbctl_asks_state(options) || dbctl_is_command(options, "list") ||
        dbctl_is_command(options, "property") ||
        (dbctl_is_command(options, "help") && count <= 2) ||
        (dbctl_is_command(options, "dbrestore") && dbctl_has_verb(options, "/info"))) {
        return true;
    }
    bool is_cluster_listing =
        dbctl_is_command(options, "cluster") &&
        (dbctl_has_verb(options, "status") || dbctl_has_verb(options, "verify"));
    if (!is_cluster_listing && !(dbctl_is_command(options, "backup") && count > 2)) {
        return false;
    }
    words[options->word_count++] = "--json";
    return true;
}

/* Runs a command that needs a server. */
static bool dbctl_run(struct member_list *member_list, const struct tool_options *options,
                      struct error *error)
{
    bool json = options->values['j'];
    if (json && dbctl_is_command(options, "list")) {
        return listings_print_list(member_list, options->words + 1, options->word_count - 1, error);
    }
    if (json && dbctl_is_command(options, "help")) {
        return listings_print_help(member_list, options->words[1], error);
    }
    if (json && dbctl_asks_state(options)) {
        return listings_print_states(member_list, options->words[0], error);
    }
    if (dbctl_is_command(options, "cluster")) {
        return cluster_run_command(member_list, options->words + 1, options->word_count - 1, error);
    }
    if (dbctl_is_command(options, "property")) {
        return properties_run(options, error);
    }
    char **words = options->words + 1;
    size_t count = options->word_count - 1;
    bool is_backup_mode = dbctl_has_verb(options, "start") || dbctl_has_verb(options, "stop") ||
                          dbctl_has_verb(options, "status");
    if (dbctl_is_command(options, "backup") && (count != 1 || !is_backup_mode)) {
        return backups_run_command(member_list, words, count, error);
    }

    if (dbctl_is_command(options, "dbstore")) {
        return dbstore_run(member_list, words, count, error);
    }
    if (dbctl_is_command(options, "dbrestore")) {
        return dbrestore_run(member_list, options, error);
    }
    if (dbctl_is_command(options, "backup") || dbctl_is_command(options, "forwardlog") ||
        dbctl_is_command(options, "shutdown") || dbctl_is_command(options, "logfile") ||
        dbctl_is_command(options, "logflags")) {
        bool ok = dbctl_send_to_each(member_list, options, error);
        if (ok && dbctl_is_command(options, "backup") && strcasecmp(words[0], "stop") == 0) {
            cluster_report_backup(member_list);
        }
        return ok;
    }
    return dbctl_send_to_leader(member_list, options, error);
}

/* Runs a command that has been prepared. */
static bool dbctl_dispatch(struct tool_options *options, struct error *error)
{
    /* The offline commands come first. They must work even if EQ_DBSERVER names a lost cluster. */
    char **words = options->words + 1;
    size_t count = options->word_count - 1;
    const char *config = options->values['c'];
    if (dbctl_is_command(options, "restore")) {
        return backups_restore(config, words, count, error);
    }
    if (dbctl_is_command(options, "tls")) {
        return certificates_run(words, count, error);
    }
    if (dbctl_is_command(options, "reset-dba")) {
        return rescue_reset_dba(words, count, error);
    }
    if (count > 1 && dbctl_is_command(options, "backup") && strcasecmp(words[0], "create") != 0 &&
        strcasecmp(words[0], "add") != 0) {
        return backups_run_command(NULL, words, count, error);
    }
    bool is_beside = count == 3 && strcmp(words[2], "--beside") == 0;
    if ((count == 2 || is_beside) && dbctl_is_command(options, "cluster") &&
        strcasecmp(words[0], "reform") == 0) {
        return reform_run(words[1], is_beside, error);
    }
    if (count == 2 && dbctl_is_command(options, "cluster") &&
        strcasecmp(words[0], "unfence") == 0) {
        return unfence_run(words[1], error);
    }
    struct member_list *member_list;
    if (config) {
        member_list = rescue_create_member_list(config, error);
    } else {
        if (dbctl_is_command(options, "help") || dbctl_is_command(options, "list")) {
            admin_choose_reader(options, NULL);
        }
        member_list = admin_create_member_list(options, NULL, error);
    }
    bool ok = member_list && dbctl_run(member_list, options, error);
    admin_destroy_member_list(member_list);
    return ok;
}

/* Reports a command that does not suit the options. On the command line, that is a usage error. */
static bool dbctl_complain(const struct tool_options *options, const char *complaint,
                           struct error *error)
{
    if (!options->values['i']) {
        tool_refuse_usage(&tool, complaint);
    }
    return error_set(error, "%s", complaint);
}

/* Runs the command in the options' words, of which there are 1 to INPUT_WORDS_MAX. */
static bool dbctl_run_words(const struct tool_options *given, struct error *error)
{
    struct tool_options options = *given;
    char *words[INPUT_WORDS_MAX + 2] = {0};
    if (!dbctl_take_json(&options, words)) {
        return dbctl_complain(given, "this command lists nothing, so it has no --json", error);
    }
    enum old_commands_outcome outcome = old_commands_judge(&tool, &options, error);
    if (outcome != OLD_COMMANDS_RUN) {
        return outcome == OLD_COMMANDS_DONE;
    }
    if (options.values['c'] &&
        (dbctl_is_command(&options, "property") || dbctl_is_command(&options, "dbrestore"))) {
        return dbctl_complain(given, "this command needs a user's logon, not -c", error);
    }
    return dbctl_dispatch(&options, error);
}

int main(int argc, char **argv)
{
    struct tool_options options;
    tool_parse_options(&tool, argc, argv, 0, INPUT_WORDS_MAX, &options);
    if (options.values['i'] && options.word_count > 0) {
        tool_refuse_usage(&tool, "-i reads the commands from standard input, so give none here");
    }
    if (!options.values['i'] && options.word_count == 0) {
        tool_refuse_usage(&tool, "an argument is missing");
    }
    struct error error = {0};
    if (options.values['i']) {
        return tool_finish(&tool, input_run(&tool, &options, dbctl_run_words, &error), &error);
    }
    return tool_finish(&tool, dbctl_run_words(&options, &error), &error);
}

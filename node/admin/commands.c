/*
 * The tables of commands, the code that runs one, and the commands that need no file of their own.
 */
#include <inttypes.h>
#include <strings.h>
#include <sys/stat.h>

#include "common/base/assert.h"
#include "common/base/json_text.h"
#include "common/base/text.h"
#include "common/protocol/status.h"
#include "node/admin/commands.h"
#include "node/admin/reports.h"
#include "storage/image/inspection.h"

enum {
    SHUTDOWN_DELAY_MAX_SECONDS = 7 * 86400
};

static bool commands_shut_down(struct command *command)
{
    struct replica *replica = command->replica;
    uint32_t node = replica->config->node;
    const char *delay = command->word_count == 1 ? command->words[0] : "0";
    if (strcasecmp(delay, "cancel") == 0) {
        if (replica->stop_at_ms == 0) {
            return error_set(&command->error, "node %u has no shutdown scheduled", node);
        }
        replica->stop_at_ms = 0;
        buffer_print(&command->output, "the shutdown of node %u is cancelled", node);
    } else {
        uint64_t seconds;
        if (!text_parse_number(delay, SHUTDOWN_DELAY_MAX_SECONDS, &seconds)) {
            return false;
        }
        replica->stop_at_ms = replica->now_ms + seconds * 1000;
        buffer_print(&command->output, "node %u is shutting down", node);
        if (seconds > 0) {
            buffer_print(&command->output, " in %" PRIu64 " seconds", seconds);
        }
    }
    logger_write(replica->logger, LOGGER_NOTICE, "dbctl: %s", buffer_get_text(&command->output));
    buffer_print(&command->output, "\n");
    return true;
}

/* Compares inodes, so that links and other spellings of the path count. `directory` may be NULL. */
static bool commands_is_in_directory(const char *path, const char *directory)
{
    char *parent = file_get_directory(path);
    struct stat first;
    struct stat second;
    bool same = directory && stat(parent, &first) == 0 && stat(directory, &second) == 0 &&
                first.st_dev == second.st_dev && first.st_ino == second.st_ino;
    free(parent);
    return same;
}

/* In these directories even a new file could be mistaken for a segment or a marker file. */
static bool commands_is_in_forward_log(const struct replica *replica, const char *path)
{
    char *directory =
        config_make_log_directory(replica->config, volume_get_root_path(replica->store->volume));
    bool inside = commands_is_in_directory(path, directory) ||
                  commands_is_in_directory(path, replica->config->archive_directory);
    free(directory);
    return inside;
}

static bool commands_set_log_file(struct command *command)
{
    const char *target = command->words[0];
    if (strcasecmp(target, "console") == 0) {
        target = "stderr";
    }
    if (target[0] != '/' && strcasecmp(target, "syslog") != 0 &&
        strcasecmp(target, "stderr") != 0) {
        return error_set(&command->error, "give an absolute path on the server, syslog or stderr");
    }
    if (target[0] == '/' && commands_is_in_forward_log(command->replica, target)) {
        return error_set(&command->error,
                         "%.500s is in the directory of the forward log or its archive", target);
    }
    if (!logger_switch(command->replica->logger, target, &command->error)) {
        return false;
    }
    logger_write(command->replica->logger, LOGGER_NOTICE, "node %u now logs to %s",
                 command->replica->config->node, target);
    return true;
}

static bool commands_set_log_flags(struct command *command)
{
    return logger_set_flags(command->replica->logger, command->words[0], &command->error);
}

/* Prints a report for the status monitor of a follower, which does not know who waits. */
static bool commands_report(struct command *command)
{
    uint64_t report;
    if (!text_parse_number(command->words[0], REPORT_KINDS - 1, &report)) {
        return false;
    }
    json_text_print(reports_make(command->replica, (enum report)report), JSON_COMPACT,
                    &command->output);
    return true;
}

/* Reads the first argument as the number of a session that exists. */
static bool commands_find_session(struct command *command, uint64_t *session)
{
    if (!text_parse_number(command->words[0], UINT64_MAX, session)) {
        return false;
    }
    struct image_session_summary summary;
    if (!image_find_session(command->replica->image, *session, &summary)) {
        return error_set(&command->error, "there is no session %" PRIu64 "; see list thread",
                         *session);
    }
    return true;
}

static bool commands_cancel_thread(struct command *command)
{
    uint64_t session;
    if (!commands_find_session(command, &session)) {
        return false;
    }
    if (!image_cancel_wait(command->replica->image, session)) {
        return error_set(&command->error, "session %" PRIu64 " is not waiting", session);
    }
    return true;
}

static bool commands_kill_thread(struct command *command)
{
    uint64_t session;
    if (!commands_find_session(command, &session)) {
        return false;
    }
    command->awaits_task = !image_may_end_session(command->replica->image, session);
    if (command->awaits_task) {
        return true;
    }
    logger_write(command->replica->logger, LOGGER_NOTICE, "dbctl: ending session %" PRIu64,
                 session);
    sessions_kill(command->replica, session);
    command->awaits_leases =
        lease_waits_hide(command->replica, image_get_lsn(command->replica->image));
    return true;
}

static bool commands_help(struct command *command);

static const struct command_entry {
    const char *name;
    const char *arguments; /* for the usage */
    const char *purpose;   /* for the help */
    size_t words_min;      /* how many arguments it takes */
    size_t words_max;
    bool needs_leader;
    bool (*run)(
        struct command *command); /* NULL if dbctl does it itself, and only the help is here */
} commands[] = {
    {"help", "[command]", "list the commands, or show one", 0, 1, false, commands_help},
    {"cluster", "status|restart|wait|switchover|add|remove|promote|demote|rejoin|verify|reform ...",
     "see dbctl --help", 0, 0, false, NULL},
    {"list",
     "[session|dbopen|db|lock|thread] [/notitle] [/count] [TID|DATABASE] [COLUMN=PATTERN ...]",
     "show who has what", 0, LIST_WORDS_MAX, true, list_commands_show},
    {"backup", "start|stop|status|create|add|prune|verify|list ...",
     "freeze the data volumes; see dbctl --help", 1, 1, false, backup_commands_freeze},
    {"restore", "BACKUP ...", "see dbctl --help", 0, 0, false, NULL},
    {"forwardlog", "status|restart", "show the log and its archive, or close the segment", 1, 1,
     false, backup_commands_manage_log},
    {"dbstore", "DATABASE DEVICE[:FILE]", "store one database", 0, 0, false, NULL},
    {"dbrestore", "[/info] DEVICE[:FILE] [NEW-NAME]", "load one database", 0, 0, false, NULL},
    {"device", "DEVICE", "show the path that [Devices] gives it", 1, 1, false,
     backup_commands_find_device},
    {"property", "DATABASE [NAME=VALUE ...]", "show or set its HP3K_ properties", 0, 0, false,
     NULL},
    {"tls", "create|client DIR ...", "see dbctl --help", 0, 0, false, NULL},
    {"reset-dba", "CONFIG LOGON-FILE", "see dbctl --help", 0, 0, false, NULL},
    {"cancelthread", "TID", "end a session's wait for a lock or an entry", 1, 1, true,
     commands_cancel_thread},
    {"killthread", "TID", "end a session, rolling it back", 1, 1, true, commands_kill_thread},
    {"logfile", "PATH|syslog|stderr", "send the server's messages elsewhere", 1, 1, false,
     commands_set_log_file},
    {"logflags", "FLAGS", "*0 errors, *1 events, *2 details", 1, 1, false, commands_set_log_flags},
    {"shutdown", "[SECONDS|cancel]", "stop the server, now or later", 0, 1, false,
     commands_shut_down},
};

/* The steps of "cluster" commands, which dbctl and other nodes send. The help omits them. */
static const struct command_entry cluster_steps[] = {
    {"cluster add", "NODE", "", 1, 1, true, cluster_commands_add},
    {"cluster remove", "NODE", "", 1, 1, true, cluster_commands_remove},
    {"cluster promote", "NODE", "", 1, 1, true, cluster_commands_promote},
    {"cluster demote", "NODE", "", 1, 1, true, cluster_commands_demote},
    {"cluster admit", "NODE", "", 1, 1, true, cluster_commands_admit},
    {"cluster switchover", "[NODE]", "", 2, 2, true, cluster_commands_switch_over},
    {"cluster mark", "", "", 0, 0, true, cluster_commands_start_verify},
    {"cluster backed-up", "", "", 0, 0, true, cluster_commands_record_backup},
    {"cluster report", "NUMBER", "", 1, 1, true, commands_report},
    {"cluster hash", "MARK", "", 1, 1, false, cluster_commands_show_hash},
    {"cluster knows", "NODE", "", 1, 1, true, cluster_commands_await_known},
    {"cluster state", "backup|forwardlog", "", 1, 1, false, state_commands_show},
    {"cluster claim", "RUN", "", 1, 1, true, restart_commands_claim},
    {"cluster release", "RUN", "", 1, 1, true, restart_commands_release},
    {"cluster check", "RUN", "", 1, 1, false, restart_commands_check},
    {"cluster restart", "RUN", "", 1, 1, false, restart_commands_order},
    {"cluster restarted", "RUN", "", 1, 1, false, restart_commands_await},
};

static const struct command_entry *commands_find_step(const Client__Command *request)
{
    if (request->n_words < 2 || strcasecmp(request->words[0], "cluster") != 0) {
        return NULL;
    }
    for (size_t i = 0; i < COUNT_OF(cluster_steps); i++) {
        const char *second_word = cluster_steps[i].name + strlen("cluster ");
        if (strcasecmp(second_word, request->words[1]) == 0) {
            return &cluster_steps[i];
        }
    }
    return NULL;
}

static const struct command_entry *commands_find(const char *name, struct error *error)
{
    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        if (strcasecmp(commands[i].name, name) == 0) {
            return &commands[i];
        }
    }
    error_set(error, "there is no command \"%.40s\"; see dbctl help", name);
    return NULL;
}

static bool commands_help(struct command *command)
{
    const struct command_entry *only = NULL;
    if (command->word_count > 0) {
        only = commands_find(command->words[0], &command->error);
        if (!only) {
            return false;
        }
    }
    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        const struct command_entry *entry = &commands[i];
        if (!only || entry == only) {
            buffer_print(&command->output, "%s %s\n    %s\n", entry->name, entry->arguments,
                         entry->purpose);
        }
    }
    return true;
}

/* Finds the entry for a request, and gives the command the words that follow its name. */
static const struct command_entry *commands_parse(const Client__Command *request,
                                                  struct command *command)
{
    size_t name_words = 2;
    const struct command_entry *entry = commands_find_step(request);
    if (!entry) {
        name_words = 1;
        entry = commands_find(request->n_words > 0 ? request->words[0] : "", &command->error);
    }
    if (entry) {
        CHECK(request->n_words >= name_words);
        command->words = request->words + name_words;
        command->word_count = request->n_words - name_words;
    }
    return entry;
}

static bool commands_execute(const struct command_entry *entry, struct command *command)
{
    bool fits = command->word_count >= entry->words_min && command->word_count <= entry->words_max;
    if (!entry->run || !fits || !entry->run(command)) {
        if (!error_is_set(&command->error)) {
            error_set(&command->error, "usage: dbctl %s %s", entry->name, entry->arguments);
        }
        return false;
    }
    /* A command for this very node cannot turn to another, so it must not wait for a hung disk. */
    if (command->unfinished && !entry->needs_leader) {
        return warnings_check_progress(command->replica, &command->error);
    }
    return true;
}

static bool commands_has_word(const Client__Command *request, size_t place, const char *word)
{
    return place < request->n_words && strcasecmp(request->words[place], word) == 0;
}

/* Returns the privilege that a request needs. The few that any user may send change nothing. */
static enum privilege commands_find_privilege(const Client__Command *request)
{
    if (commands_has_word(request, 0, "help") || commands_has_word(request, 0, "list")) {
        return PRIVILEGE_CONNECT;
    }
    return PRIVILEGE_DBA;
}

void commands_run(struct replica *replica, struct client *client, const Client__Command *request,
                  struct bytes frame)
{
    if (!logons_require(replica, client, commands_find_privilege(request))) {
        return;
    }
    client->connected_ms = replica->now_ms;
    uint32_t privileges = latest_users_get_privileges(replica, client->user) & ~client->revoked;
    struct command command = {.replica = replica,
                              .is_dba = client->is_node || (privileges & PRIVILEGE_DBA) != 0};
    const struct command_entry *entry = commands_parse(request, &command);
    if (entry && entry->needs_leader && !replica_is_leading(replica)) {
        client_send_flag(replica, client, CLIENT__RESPONSE__BODY_NOT_LEADER);
        return;
    }
    bool ok = entry && commands_execute(entry, &command);
    if (command.awaits_task) {
        CHECK(command.output.size == 0);
        client_park(replica, client, WAIT_TASK, frame);
    } else if (command.awaits_leases) {
        CHECK(ok && command.output.size == 0);
        client_hold_reply(replica, client, (struct bytes){0}, image_get_lsn(replica->image), false);
    } else if (ok) {
        int32_t status = command.unfinished ? COMMAND_AGAIN : S_OK;
        client_send_status(replica, client, status, 0, buffer_get_text(&command.output));
    } else {
        client_send_status(replica, client, S_BAD_ARGUMENT, 0, command.error.text);
    }
    buffer_free(&command.output);
}

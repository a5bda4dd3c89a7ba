/*
 * The administrator's commands, which dbctl sends as lists of words. They run on the serving
 * thread. Apart from "backup stop", which copies the spilled pages back, none of them waits: one
 * that takes time says that it is unfinished, and dbctl sends it again until it is done.
 *
 * To add a command, write a handler, declare it here, and add it to a table in commands.c. A
 * handler returns true if it succeeded or is unfinished, and false if it failed.
 */
#ifndef NODE_ADMIN_COMMANDS_H
#define NODE_ADMIN_COMMANDS_H

#include "node/replica/replica_internal.h"

enum {
    LIST_WORDS_MAX = 16
};

/* One run of a command: the arguments of its handler, and the results. */
struct command {
    struct replica *replica; /* borrowed */
    char *const *words;      /* the arguments after the command's name; borrowed */
    size_t word_count;       /* within the limits that the table gives */
    bool is_dba;             /* The sender has the DBA privilege, or is a node. */
    struct buffer output;    /* what dbctl prints if the handler succeeds */
    struct error error;      /* why it failed; if this is left empty, the usage is shown */
    bool awaits_leases; /* It has succeeded with no output, but a program may not notice yet. */
    bool unfinished;    /* dbctl is to send the command again. The output says why. */
    bool awaits_task;   /* It has done nothing, and is run again in its turn when a task ends. */
};

/* Checks the client's privilege, runs the command and answers. It is a replica_command_handler. */
void commands_run(struct replica *replica, struct client *client, const Client__Command *request,
                  struct bytes frame);

/* backup_commands.c */

/* Starts, stops or shows backup mode. */
bool backup_commands_freeze(struct command *command);
/* Shows the state of the forward log and its archive, or starts a new segment. */
bool backup_commands_manage_log(struct command *command);
/* Prints the absolute path of a device in [Devices]. */
bool backup_commands_find_device(struct command *command);

/* cluster_commands.c. Each of these may be sent again and again, to whichever node leads. */

/* Makes a node a member, as a standby. */
bool cluster_commands_add(struct command *command);
/* Removes a member. A leader that is to go first transfers its leadership. */
bool cluster_commands_remove(struct command *command);
/* Makes a standby a voter, once it has nearly caught up. */
bool cluster_commands_promote(struct command *command);
/* Makes a voter a standby. A leader first transfers its leadership. */
bool cluster_commands_demote(struct command *command);
/* Lets a standby that has no log follow. A joining node sends this for itself. */
bool cluster_commands_admit(struct command *command);
/* Transfers the leadership, unless it is already where it should be. */
bool cluster_commands_switch_over(struct command *command);
/* Logs the record at which every node hashes its content, and prints its LSN. */
bool cluster_commands_start_verify(struct command *command);
/* Logs a record that gives the time of the last backup. */
bool cluster_commands_record_backup(struct command *command);
/* Prints this node's hash for a verify LSN. It runs on any node. */
bool cluster_commands_show_hash(struct command *command);
/* Stays unfinished until the leader has heard of a node with this number. */
bool cluster_commands_await_known(struct command *command);

/* list_commands.c */

/* Prints the sessions, opens, databases, locks or threads that pass the filters. */
bool list_commands_show(struct command *command);

/* restart_commands.c. The argument of each is a number that identifies one run of dbctl. */

/* Reserves restarts in the cluster for this run. It is unfinished while another run has them. */
bool restart_commands_claim(struct command *command);
/* Gives that reservation up. */
bool restart_commands_release(struct command *command);
/* Checks that this node would start again. */
bool restart_commands_check(struct command *command);
/* Makes this node restart. */
bool restart_commands_order(struct command *command);
/* Stays unfinished until the restart has replaced this process. */
bool restart_commands_await(struct command *command);

/* state_commands.c */

/* Prints the state of backup mode, or of the forward log, as JSON. */
bool state_commands_show(struct command *command);

#endif

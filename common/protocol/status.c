#include "common/protocol/status.h"

#include <stdio.h>

#include "common/base/assert.h"

/* The first entry that matches is used, so those with a detail come before the general one. */
static const struct status_entry {
    int32_t status;
    int32_t detail; /* 0 matches any detail */
    char text[STATUS_TEXT_MAX_BYTES + 1];
} entries[] = {
    {S_OK, 0, "Success"},
    {S_EOF, 0, "End of file"},
    {S_DIRECTED_BOF, 0, "The record number is below 1"},
    {S_DIRECTED_EOF, 0, "The record number is beyond the end of the data set"},
    {S_ENDCHAIN, 0, "End of chain"},
    {S_FULL, 0, "No room: the data set, the volumes or the disk are full"},
    {S_NOREC, 0, "No entry found, or no current entry"},
    {S_DB_LOCKED, 0, "The database is locked or contains locks"},
    {S_SET_LOCKED, 0, "The data set is locked by another session"},
    {S_SET_HAS_LOCKS, 0, "Entries of the data set are locked by another session"},
    {S_ITEM_CONFLICT, 0, "Another session has locked entries of the data set by another item"},
    {S_ENTRY_LOCKED, 0, "The entries are locked by another session"},
    {S_NESTING, 0, "Transactions are nested too deeply"},
    {S_NO_TRANSACTION, 0, "No such transaction is active"},
    {S_KEY_CHANGE, 0, "This update may not change a key, search or sort item"},
    {S_DUPL, 0, "The master already has an entry with this key"},
    {S_HAS_DETAILS, 0, "Detail entries still refer to the master entry"},
    {S_BAD_ARGUMENT, 0, "An argument is missing, or does not suit the item"},
    {S_NO_DB, 0, "No such database"},
    {S_DB_IN_USE, 0, "The database is in use in a mode that rules this out"},
    {S_BAD_LOGON, 0, "No such user, no CONNECT privilege, or a bad file: reference"},
    {S_BAD_PASSWORD, 0, "The password does not match"},
    {S_NO_WRITE, 0, "The user may not write to this data set"},
    {S_DENIED, 0, "The user lacks the privilege for this"},
    {S_TOO_MANY_OPENS, 0, "Too many databases are open"},
    {S_BAD_BASE, 0, "Bad database name, or the database is not open"},
    {S_OTHER_THREAD, 0, "Another thread opened this database: each thread must open its own"},
    {S_WRITE_LOCKED, 0, "Another session's lock covers the entry"},
    {S_READ_ONLY, 0, "The database is open for reading only"},
    {S_BAD_SET, 0, "No such data set or item, or the user has no access to it"},
    {S_AUTOMATIC, 0, "An automatic master cannot be written directly"},
    {S_BAD_MODE, 0, "Bad mode for this call or this data set"},
    {S_DEADLOCK, 0, "Deadlock: roll back or unlock, then try again"},
    {S_BAD_ITEM, 0, "Bad item list, or not a search or index item of the data set"},
    {S_NOT_CREATED, 0, "The database or data set has not been created: run dbcreate"},
    {S_TOO_MANY_LOCKS, 0, "The session holds too many locks"},
    {S_BAD_LOCK_LIST, 0, "The lock descriptors do not add up to the length of their list"},
    {S_BAD_LOCK_OPERATOR, 0, "Bad relational operator in a lock descriptor"},
    {S_SHORT_DESCRIPTOR, 0, "A lock descriptor is too short"},
    {S_BAD_LOCK_SET, 0, "No such data set in a lock descriptor"},
    {S_BAD_LOCK_ITEM, 0, "No such item in a lock descriptor"},
    {S_COMPOUND_LOCK_ITEM, 0, "A compound item cannot be used for locking"},
    {S_SHORT_LOCK_VALUE, 0, "The value in a lock descriptor is too short"},
    {S_DESCRIPTORS_CONFLICT, 0, "Two lock descriptors name different items of one data set"},
    {S_SECOND_LOCK, 0, "A second lock may not wait: see AllowSecondaryBlockingLock"},
    {S_LONG_LOCK_LIST, 0, "The list of lock descriptors is too long"},
    {S_LONG_TEXT, 0, "The text is longer than 512 bytes"},
    {S_DAEMON, S_DAEMON_UNREACHABLE, "No server answers: check that one runs, and EQ_DBSERVER"},
    {S_DAEMON, S_DAEMON_ADDRESS, "Bad server address in EQ_DBSERVER or the database name"},
    {S_DAEMON, S_DAEMON_PROTOCOL, "The server and this library do not speak the same protocol"},
    {S_DAEMON, S_DAEMON_KILLED, "An administrator has ended this session"},
    {S_DAEMON, S_DAEMON_REENTERED, "Called from a signal handler during another database call"},
    {S_DAEMON, S_DAEMON_BUSY, "The server has no room for another session: see Threads"},
    {S_DAEMON, S_DAEMON_SETTING, "EQ_DBTIMEOUT must be a number of seconds from 1 to 86400"},
    {S_DAEMON, S_DAEMON_REFUSED, "TLS has failed, or the server refuses this machine: see EQ_DBCA"},
    {S_DAEMON, S_DAEMON_TLS_FILES, "Cannot load the files of EQ_DBCA, EQ_DBCERT or EQ_DBKEY"},
    {S_DAEMON, S_DAEMON_REPLACED, "The cluster was reformed or restored: restart the program"},
    {S_DAEMON, S_DAEMON_TWO_CLUSTERS,
     "The addresses lead to two clusters: see dbctl cluster status"},
    {S_DAEMON, S_DAEMON_OWN_FILES, "This program is out of file descriptors: raise ulimit -n"},
    {S_DAEMON, S_DAEMON_SERVER_FILES,
     "The server is out of file descriptors: raise its limit of open files"},
    {S_DAEMON, S_DAEMON_FULL, "The server's disk or volumes are too full to open a database"},
    {S_DAEMON, S_DAEMON_SCOPE, "EQ_DBSESSION must be process or thread"},
    {S_DAEMON, S_DAEMON_THREAD_KEY, "No pthread key is left for a session of each thread"},
    {S_DAEMON, S_DAEMON_CACHE_SIZE, "EQ_DBCACHEMB must be a number of megabytes from 0 to 65536"},
    {S_DAEMON, 0, "The connection to the server has failed"},
    {S_NO_QUORUM, 0, "The cluster had no leader in time; the call was not carried out"},
    {S_UNKNOWN, 0, "Contact was lost; the call may or may not have been carried out"},
    {S_LOST, 0, "The session lost its locks or transaction: roll back and unlock"},
    {S_TWO_CLUSTERS, 0, "A transaction can write to one cluster only"},
    {S_CANCELLED, 0, "An administrator has cancelled the wait"},
    {S_EXISTS, 0, "The database or data set exists already"},
    {S_ISAM, 0, "Storage failure in the server"},
};

struct status_text status_describe(int32_t status, int32_t detail)
{
    struct status_text result;
    for (size_t i = 0; i < COUNT_OF(entries); i++) {
        if (entries[i].status == status &&
            (entries[i].detail == 0 || entries[i].detail == detail)) {
            snprintf(result.text, sizeof result.text, "%.*s", STATUS_TEXT_MAX_BYTES,
                     entries[i].text);
            return result;
        }
    }
    if (status > S_NO_MASTER && status < S_NO_MASTER + 100) {
        snprintf(result.text, sizeof result.text,
                 "The master of path %d has no entry with this key", status - S_NO_MASTER);
    } else if (status > S_MASTER_MISSING && status < S_MASTER_MISSING + 100) {
        snprintf(result.text, sizeof result.text, "The master of path %d has not been created",
                 status - S_MASTER_MISSING);
    } else {
        snprintf(result.text, sizeof result.text, "Unknown status %d", status);
    }
    return result;
}

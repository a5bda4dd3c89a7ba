/* The codes in element 0 of a status array. Programs get them through eloqdb.h. */
#ifndef ELOQDB_STATUS_H
#define ELOQDB_STATUS_H

#define S_OK 0

/* Conditions that a correct program can meet. */
#define S_EOF 11
#define S_DIRECTED_BOF 12
#define S_DIRECTED_EOF 13
#define S_ENDCHAIN 15
#define S_FULL 16
#define S_NOREC 17
#define S_DB_LOCKED 20
#define S_SET_LOCKED 22
#define S_SET_HAS_LOCKS 23
#define S_ITEM_CONFLICT 24
#define S_ENTRY_LOCKED 25
#define S_NESTING 32
#define S_NO_TRANSACTION 33
#define S_KEY_CHANGE 41
#define S_DUPL 43
#define S_HAS_DETAILS 44
#define S_BAD_ARGUMENT 53
#define S_NO_MASTER 100      /* plus the number of the path */
#define S_MASTER_MISSING 400 /* plus the number of the path */

/* Calls that cannot be carried out. */
#define S_NO_DB (-1)
#define S_DB_IN_USE (-2)
#define S_BAD_LOGON (-3)
#define S_BAD_PASSWORD (-4)
#define S_TOO_MANY_OPENS (-10)
#define S_BAD_BASE (-11)
#define S_WRITE_LOCKED (-12)
#define S_READ_ONLY (-14)
#define S_BAD_SET (-21)
#define S_NO_WRITE (-23)
#define S_AUTOMATIC (-24)
#define S_BAD_MODE (-31)
#define S_DEADLOCK (-35)
#define S_BAD_ITEM (-52)
#define S_NOT_CREATED (-92)
#define S_TOO_MANY_LOCKS (-120)
#define S_BAD_LOCK_LIST (-122)
#define S_BAD_LOCK_OPERATOR (-123)
#define S_SHORT_DESCRIPTOR (-124)
#define S_BAD_LOCK_SET (-125)
#define S_BAD_LOCK_ITEM (-126)
#define S_COMPOUND_LOCK_ITEM (-127)
#define S_SHORT_LOCK_VALUE (-128)
#define S_DESCRIPTORS_CONFLICT (-134)
#define S_SECOND_LOCK (-135)
#define S_LONG_LOCK_LIST (-136)
#define S_LONG_TEXT (-151)

/* Trouble between program and server. */
#define S_DAEMON (-700)    /* element 9 has one of the S_DAEMON_ reasons */
#define S_NO_QUORUM (-710) /* no leader in time; the call was not carried out */
#define S_UNKNOWN (-711)   /* the call may or may not have been carried out */
#define S_LOST (-712)      /* locks or a transaction were lost */
#define S_TWO_CLUSTERS (-713)
#define S_CANCELLED (-714)
#define S_EXISTS (-715)
#define S_DENIED (-716)
#define S_OTHER_THREAD (-717)
#define S_ISAM (-800) /* never returned: a server that finds damage stops */

#define S_DAEMON_UNREACHABLE 1
#define S_DAEMON_ADDRESS 2
#define S_DAEMON_PROTOCOL 3
#define S_DAEMON_KILLED 4
#define S_DAEMON_REENTERED 5
#define S_DAEMON_BUSY 6
#define S_DAEMON_SETTING 7
#define S_DAEMON_REFUSED 8
#define S_DAEMON_TLS_FILES 9
#define S_DAEMON_REPLACED 10
#define S_DAEMON_TWO_CLUSTERS 11
#define S_DAEMON_OWN_FILES 12
#define S_DAEMON_SERVER_FILES 13
#define S_DAEMON_FULL 14
#define S_DAEMON_SCOPE 15
#define S_DAEMON_THREAD_KEY 16
#define S_DAEMON_CACHE_SIZE 17

#endif

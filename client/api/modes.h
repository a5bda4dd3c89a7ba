/* The modes of the calls on entries that more than one file needs, numbered as in the API. */
#ifndef CLIENT_API_MODES_H
#define CLIENT_API_MODES_H

enum get_mode {
    GET_AGAIN = 1,
    GET_SERIAL = 2,
    GET_SERIAL_BACKWARD = 3,
    GET_DIRECTED = 4,
    GET_CALCULATED = 7
};

enum update_mode {
    UPDATE_KEEPS_KEYS = 1,
    UPDATE_KEYS_TOO = 2
};

#endif

# The test holds up handshakes, and looks at the thread that does them.
target_link_options(test_handshakes PRIVATE
    -Wl,--wrap=tls_start_client,--wrap=tls_start_server,--wrap=tls_receive)

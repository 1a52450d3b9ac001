//! A TCP and HTTP load balancer on io_uring.

//! Bounds what is kept of an object that anybody in a namespace can make.

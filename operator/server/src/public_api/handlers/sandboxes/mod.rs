//! Sandboxes. Every operation begins in `rights`.

mod commands;
mod crud;
mod files;
mod rights;
mod tools;
mod turn;
mod websocket;

use crate::public_api::routes::Routes;

pub fn add(routes: &mut Routes) {
    for add in [crud::add, commands::add, websocket::add, tools::add, files::add] {
        add(routes);
    }
    routes.authenticated(turn::plan);
}

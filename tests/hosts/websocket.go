package main

import (
	"net/http"
	"slices"

	"github.com/gorilla/websocket"
)

// echoWebSocket sends each message back. With "fragment", it does so in frames of that size, with pings between them.
func echoWebSocket(w http.ResponseWriter, r *http.Request) {
	upgrader := websocket.Upgrader{CheckOrigin: func(*http.Request) bool { return true }}
	connection, err := upgrader.Upgrade(w, r, nil)
	if err != nil {
		return
	}
	defer connection.Close()
	for {
		kind, message, err := connection.ReadMessage()
		if err != nil {
			return
		}
		message = append(message, r.Header.Get(textParameter(r, "header", ""))...)
		if size := numberParameter(r, "fragment", 0); size > 0 {
			_, err = connection.NetConn().Write(fragments(byte(kind), message, size))
		} else {
			err = connection.WriteMessage(kind, message)
		}
		if err != nil {
			return
		}
	}
}

// fragments takes a size of at most 125.
func fragments(opcode byte, message []byte, size int) (frames []byte) {
	const final = 0x80
	for fragment := range slices.Chunk(message, size) {
		frames = append(append(frames, opcode, byte(len(fragment))), fragment...)
		frames = append(frames, final|websocket.PingMessage, 0)
		opcode = 0
	}
	return append(frames, final|opcode, 0)
}

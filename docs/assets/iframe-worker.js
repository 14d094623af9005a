// Lets the search work where the site is opened from the disk. Browsers refuse to start a Worker from a
// file, so its script runs in a hidden frame. Given a polyfill of this name, Zensical downloads none.
if (location.protocol === "file:") {
  window.Worker = class {
    constructor(url) {
      this.frame = Object.assign(document.createElement("iframe"), { hidden: true });
      document.body.append(this.frame);
      this.frame.contentWindow.postMessage = (data) => setTimeout(() => this.onmessage?.({ data }));
      const script = Object.assign(this.frame.contentDocument.createElement("script"), { src: url });
      this.loaded = new Promise((resolve) => (script.onload = resolve));
      this.frame.contentDocument.head.append(script);
    }

    postMessage(data) {
      const event = new MessageEvent("message", { data: structuredClone(data) });
      this.loaded.then(() => setTimeout(() => this.frame.contentWindow?.dispatchEvent(event)));
    }

    terminate() {
      this.frame.remove();
    }
  };
}

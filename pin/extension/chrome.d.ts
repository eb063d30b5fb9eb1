// The part of the WebExtensions API that the scripts use. Firefox offers it under this name too.
interface ExtensionEvent<Listener> {
  addListener(listener: Listener): void;
}

declare const chrome: {
  alarms: {
    create(name: string, schedule: { periodInMinutes: number }): void;
    onAlarm: ExtensionEvent<() => void>;
  };
  browsingData: {
    remove(where: { origins: string[] } | { hostnames: string[] }, what: { serviceWorkers: true }): Promise<void>;
  };
  declarativeNetRequest: {
    getDynamicRules(): Promise<{ id: number }[]>;
    updateDynamicRules(change: { removeRuleIds: number[]; addRules: object[] }): Promise<void>;
  };
  permissions: {
    contains(wanted: { origins: string[] }): Promise<boolean>;
  };
  runtime: {
    openOptionsPage(): Promise<void>;
    sendMessage(message: { trust?: string }): Promise<string>;
    onInstalled: ExtensionEvent<() => void>;
    onStartup: ExtensionEvent<() => void>;
    onMessage: ExtensionEvent<(message: { trust?: string }, sender: unknown, answer: (problem: string) => void) => true>;
  };
  scripting: {
    registerContentScripts(scripts: object[]): Promise<void>;
    updateContentScripts(scripts: object[]): Promise<void>;
  };
  storage: {
    local: { get<T>(defaults: T): Promise<T>; set(values: object): Promise<void> };
    onChanged: ExtensionEvent<() => void>;
  };
  tabs: {
    getCurrent(): Promise<object | undefined>;
  };
};
